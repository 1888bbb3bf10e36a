//! Pages as people meet them. These tests need Chromium.

use flint::Natives;

use super::browser::Browser;
use super::site;
use crate::http::server::Server;
use crate::support::{Sandbox, fixture};

fn gallery(sandbox: &Sandbox) -> (Server, Browser) {
    let server =
        Server::start(sandbox, &["run", fixture("examples/gallery").to_str().unwrap()], &[]);
    let mut browser = Browser::start();
    browser.open(&format!("http://{}/", server.address));
    (server, browser)
}

#[track_caller]
fn shows_panel(browser: &mut Browser, id: &str) {
    browser.wait_until(&format!(
        "[...document.querySelectorAll('[role=tabpanel]')].filter((it) => it.checkVisibility())\
         .map((it) => it.dataset.panel) == '{id}' && $('[aria-selected=true]').dataset.panel == '{id}'"
    ));
}

#[test]
#[ignore = "needs Chromium"]
fn tabs_accordions_and_dialogs_work_by_mouse_and_keyboard() {
    let (_server, mut browser) = gallery(&Sandbox::new());
    shows_panel(&mut browser, "process");
    browser.click("$('button', 'Help')");
    shows_panel(&mut browser, "help");
    for (key, panel) in
        [("ArrowRight", "returns"), ("ArrowRight", "process"), ("ArrowLeft", "returns")]
    {
        browser.press(key);
        shows_panel(&mut browser, panel);
    }

    // Past the panel, to the accordion.
    ["Tab", "Tab", "Enter"].into_iter().for_each(|key| browser.press(key));
    browser.wait_until("$('kbd').checkVisibility() && !$('pre').checkVisibility()");
    browser.click("$('summary', 'Publishing these pages')");
    browser.wait_until("$('pre').checkVisibility()");

    browser.click("$('button', 'Weather')");
    browser.wait_until("$('#weather:modal')");
    browser.click("$('#weather .close')");
    browser.wait_until("!$(':modal')");
    for (keys, open) in [
        (&["Tab", "Enter"][..], "reminder"),
        (&[" "], ""),
        (&["Tab", " "], "closing"),
        (&["Escape"], ""),
    ] {
        keys.iter().for_each(|key| browser.press(key));
        browser.wait_until(&format!("($(':modal')?.id ?? '') == '{open}'"));
    }

    browser.resize(360);
    browser.wait_until("document.documentElement.scrollWidth <= 360");
    ["Enter", "Tab", "Enter"].into_iter().for_each(|key| browser.press(key));
    browser.wait_until("document.title == 'About'");
    browser.assert_clean_console();
}

#[test]
#[ignore = "needs Chromium"]
fn forms_and_files_reach_their_handlers() {
    let sandbox = Sandbox::new();
    sandbox.write("list.txt", "3 crates");
    let (server, mut browser) = gallery(&sandbox);
    browser.click("$('label span', 'Customer')");
    browser.type_text("Zoë & co");
    browser.choose_file("$('[type=file]')", &sandbox.path("list.txt"));
    browser.assert_clean_console();
    browser.click("$('button', 'Place order')");
    browser.wait_until(r#"$('pre', '{"customer":"Zoë & co","list":"3 crates","size":"m"}')"#);

    browser.open(&format!("http://{}/", server.address));
    browser.click("$('button', 'Rename')");
    browser.type_text("a=b");
    browser.press("Enter");
    browser.wait_until(r#"$('pre', '{"name":"a=b"}')"#);
}

#[test]
#[ignore = "needs Chromium"]
fn an_exported_site_works_from_a_subfolder() {
    let sandbox = Sandbox::new();
    let project = fixture("examples/gallery");
    sandbox.flint(&["build", "--static", project.to_str().unwrap(), "-o", "www/sub"]).ends(0, "");
    sandbox.write("www/sub/logo.svg", "<svg xmlns='http://www.w3.org/2000/svg'/>");
    let mut browser = Browser::start();
    browser.open(&format!("file://{}", sandbox.path("www/sub/about/index.html").display()));
    browser.wait_until("getComputedStyle(document.body).display == 'flex'");
    browser.click("$('a', 'Orchard')");
    browser.wait_until("document.title == 'Orchard' && document.readyState == 'complete'");
    browser.click("$('button', 'Help')");
    shows_panel(&mut browser, "help");
    browser.assert_clean_console();
}

#[test]
#[ignore = "needs Chromium"]
fn no_argument_of_any_control_can_run_or_add_markup() {
    // Each native, with the query's text for every argument that it takes.
    let mut calls = String::new();
    let natives = Natives::standard().only(&["ui"]);
    let is_control =
        |name: &&str| !name.ends_with("_end") && !["ui.window", "ui.own_url"].contains(name);
    for name in natives.names().filter(is_control) {
        let call = |count| format!("ncallr r14, {name}, r14{}\n", ", r0".repeat(count));
        let compiler = flint::Compiler::new().check_against(&natives);
        let fits =
            |line: &String| compiler.compile_sources([("a.fl", line)]).unwrap().warnings.is_empty();
        // Chromium complains of a number field that is filled with text.
        let most = if name == "ui.number" { 2 } else { 5 };
        calls += &(0..=most).rev().map(call).find(fits).unwrap();
        if natives.contains(&format!("{name}_end")) {
            calls += &format!("ncallr r14, {name}_end, r14\n");
        }
    }
    let page =
        format!("mov r0, \"q\"\nncallr r0, http.query, r0\nsection .render\nwindow r0\n{calls}end");
    let sandbox = site(&[("pages/index.flint.ui", &page), ("pages/[any].flint.html", "")]);
    let server = Server::start(&sandbox, &["run", "."], &[]);
    let mut browser = Browser::start();
    let mut shape_with = |text: &str| {
        let query: String = text.bytes().map(|byte| format!("%{byte:02X}")).collect();
        browser.open(&format!("http://{}/?q={query}", server.address));
        assert_eq!(browser.evaluate("$('h1').textContent"), text);
        browser.wait_until(
            "[...document.querySelectorAll('a, img, form')]\
             .every((it) => /^(http:|data:,$)/.test(it.href ?? it.src ?? it.action))",
        );
        browser.evaluate("[...document.querySelectorAll('[data-open]')].map((it) => it.click())");
        browser.wait_until("$(':modal')");
        browser.evaluate("[...document.querySelectorAll('*')].map((it) => it.tagName + it.getAttributeNames()).join()")
    };
    let plain = shape_with("plain");
    for text in [
        "\"'><img src=x onerror=alert(1)>",
        "' onfocus='alert(1)' autofocus x='\" onfocus=\"alert(1)",
        "<\u{2215}title><script>alert(1)<!--&lt;{0}",
        "javascript:alert(1)",
        " \u{1}JaVa\tScRiPt:alert(1)",
        "data:text/html,</title></textarea></script><script>alert(1)</script>",
    ] {
        assert_eq!(shape_with(text), plain, "{text}");
    }
    browser.assert_clean_console();
}

#[test]
#[ignore = "needs Chromium"]
fn an_open_page_follows_its_source() {
    let page = |line: &str| format!("section .render\nwindow T\n{line}\nend");
    let sandbox = site(&[("pages/index.flint.ui", &page("text one"))]);
    let server = Server::start(&sandbox, &["serve"], &[]);
    let mut browser = Browser::start();
    browser.open(&format!("http://{}/", server.address));
    for (line, condition) in [
        ("text two", "$('p', 'two')"),
        (
            "txet \"<i>\"",
            "$(':popover-open')?.textContent.includes('txet \"<i>\"') && $('p', 'two')",
        ),
        ("text two", "!$(':popover-open')"),
        ("leave", "document.body?.innerText.includes('index.flint.ui:3')"),
        ("text three", "$('p', 'three')"),
    ] {
        if line == "leave" {
            browser.assert_clean_console();
        }
        sandbox.write("pages/index.flint.ui", page(line));
        browser.wait_until(condition);
    }
    assert!(!server.get("/").body.contains("/.flint/live"));
    assert!(!server.stop().contains("/.flint/live"));
}
