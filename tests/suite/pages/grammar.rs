//! What pages compile to, and what they are refused for.

use flint::{Compiler, Natives, Program, Register::R14, Vm};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use super::site;
use crate::http::server::Server;
use crate::support::{fixture, for_all};

const UI: &str = "pages/a.flint.ui";
const HTML: &str = "pages/a.flint.html";

fn vm(path: &str, source: &str) -> Vm {
    let build = Compiler::new().compile_sources([(path, source)]).unwrap_or_else(|e| panic!("{e}"));
    let mut natives = Natives::standard();
    natives.register("http.html", |_: &str| ());
    Vm::new(&Program::new(&build.image, &natives))
}

fn render(path: &str, source: &str) -> String {
    let mut vm = vm(path, source);
    vm.run().unwrap();
    vm.register(R14).to_string()
}

#[test]
fn templates_send_what_is_written() {
    for (source, html) in [
        ("", ""),
        (
            "@page\n\n@use \"pages/a.flint.html\"\n\n@media print {} 100%> \"",
            "\n@media print {} 100%> \"",
        ),
        ("<% mov r0, \"%><%\" ; \"note %>[<%=r0%>]<%= -1.5 %>", "[%&gt;&lt;%]-1.5"),
        ("<% cmp r0, 0 %>a<% je .end %>b<% .end: %>c", "ac"),
        ("<% ncallr r15, json.object %><%=\n R15\n%>", "{}"),
    ] {
        assert_eq!(render(HTML, source), html);
    }
}

#[test]
fn code_goes_on_to_render_around_helpers() {
    let with = |text: &str| {
        render(UI, &format!("section .render\ncall one\ntext r0\nsection .text\n{text}"))
    };
    assert_eq!(with("mov r0, 10\none: inc r0\nret"), "<p>11</p>");
    assert_eq!(with("start: jmp last\none: inc r0\nret\nlast: mov r0, 20"), "<p>21</p>");
    assert_eq!(
        with("jmp next\none: inc r0\nret\nnext: call two\ntwo: add r0, r0, 30\nret"),
        "<p>31</p>"
    );
    assert_eq!(with("call two\none: inc r0\ntwo: inc r0\nret"), "<p>3</p>");
    let shared = "enter n\ninc n\njmp .shown\nsection .render\ntext no\n.shown: mov r0, n\ntext r0";
    assert_eq!(render(UI, shared), "<p>1</p>");
}

#[test]
fn arguments_of_every_kind_reach_their_control() {
    let source = "section .render\nmov r15, 7\nfield first, r15\nTEXT cell\ntext 0x10\ntext /a-b.c ; note\n\
                  table\nrow x, r13, old\nend\nfooter bye\nend\n\
                  section .data\nfirst db \"<1>\"\nold: data 2.5\nsection .bss\ncell res 2";
    assert_eq!(
        render(UI, source),
        "<dl class=\"field\"><dt>&lt;1&gt;</dt><dd>7</dd></dl><p>0</p><p>0x10</p><p>/a-b.c</p>\
         <div class=\"table\"><table><tr><td>x</td><td>&lt;1&gt;</td><td class=\"number\">2.5</td></tr></table></div>\
         <footer><p></p><p>bye</p></footer>"
    );
    assert_eq!(render(UI, "ncallr r14, ui.footer, r14, r0"), "<footer><p>0</p></footer>");
}

#[test]
fn only_a_form_with_a_file_is_multipart() {
    let html = render(
        UI,
        "section .render\nform POST, a\nend\nfile a, b\nform POST, b\nfile a, b\nfile c, d\nend",
    );
    assert!(html.starts_with("<form method"));
    assert_eq!(html.matches("enctype").count(), 1);
    assert!(html.contains(r#"<form enctype="multipart/form-data" method="post" action="b">"#));
}

#[test]
fn fields_come_back_filled_in_and_with_their_errors() {
    for (commands, markup) in [
        ("input A, a, \"<\"", r#"name="a" value="&lt;">"#),
        ("input A, a, 0, 0", r#"</span><input type="text" name="a" value="0">"#),
        (
            "input A, a, null, \"<\"",
            r#">&lt;</em><input type="text" name="a" aria-invalid="true">"#,
        ),
        ("textarea A, a, \"\\nb\"", ">\n\nb</textarea>"),
        (
            "select A, a, 2\noption x, 1\noption y, 2\nend",
            r#""1">x</option><option value="2" selected>"#,
        ),
        ("radio A, a, x, x", r#"value="x" checked>"#),
        ("radio A, a, x, true", r#"value="x" checked>"#),
        ("input A, a, \"null\", false", r#"name="a" value="null">"#),
        ("radio A, a, x, y", r#"value="x">"#),
        ("ncallr r0, json.array, 1, 2\ncheckbox A, a, 2, r0", r#"value="2" checked>"#),
        ("submit Go, danger", r#"class="danger""#),
        ("btn Go, /, primary", r#"class="button primary""#),
    ] {
        let html = render(UI, &format!("section .render\n{commands}"));
        assert!(html.contains(markup), "{html}");
    }
}

#[test]
fn a_literal_url_is_the_authors_unless_it_runs_a_script() {
    for (commands, url, warnings) in [
        ("link A, \"sms:+15550100\"", "sms:+15550100", 0),
        ("image \"data:image/png;base64,AA\", A", "data:image/png;base64,AA", 0),
        ("link A, \" Java\\tScript:a()\"", "#", 1),
        ("link A, \"data:text/html,a\"", "#", 1),
        ("link A, \"sms:1\"\nmov r14, \"\"\nmov r0, \"sms:1\"\nlink B, r0", "#", 0),
    ] {
        let source = format!("section .render\n{commands}");
        let html = render(UI, &source);
        assert!(html.contains(&format!("=\"{url}\"")), "{html}");
        assert_eq!(
            Compiler::new().compile_sources([(UI, source)]).unwrap().warnings.len(),
            warnings
        );
    }
}

#[test]
fn the_gallery_uses_every_control() {
    let image = Compiler::new().compile_project(fixture("examples/gallery")).unwrap().image;
    let natives = Natives::standard().only(&["ui"]);
    assert_eq!(natives.names().find(|name| !image.natives().contains(name)), None);
}

#[test]
fn a_mistake_is_one_error_at_its_line_and_column() {
    for (path, source, place, words) in [
        (UI, "section .render\n  card a\n    list\n  end", "2:3", "this `card` has no `end`"),
        (UI, "section .render\n  end", "2:3", "closes nothing"),
        (UI, "section .render\n  card\n  end", "2:3", "takes 1 argument, found 0"),
        (UI, "section .render\n txet a", "2:2", "unknown command `txet`"),
        (UI, "section .render\ntext two words", "2:10", "expected `,`"),
        (UI, "section .render\ntext [r1]", "2:6", "expected an operand"),
        (UI, "section .render\ntext “a”", "2:6", "curly quote"),
        (UI, "section .render\n  jmp .nowhere", "2:7", "undefined label"),
        (UI, " text a", "1:2", "belongs in `section .render`"),
        (UI, "section .data\n a db b", "2:7", "expected an int"),
        (UI, "section .route\nGET \"a\"", "2:5", "must start with `/`"),
        (UI, "@use \"absent.fl\"", "1:6", "no such file"),
        (HTML, "@page FETCH \"/\"", "1:7", "unknown HTTP method"),
        (HTML, "@route \"/\"", "1:8", "expected an HTTP method"),
        (HTML, "a\n é <% inc r0\n<% inc r0 %>", "2:4", "has no `%>`"),
        (HTML, "a\n<b><%= name %>", "2:8", "a register, a number or a string"),
        (HTML, "<% inc r0\n  inc r16 %>", "2:7", "no register `r16`"),
    ] {
        let error = Compiler::new().compile_sources([(path, source)]).unwrap_err();
        let text = error.to_string();
        assert!(text.starts_with(&format!("{path}:{place}:")) && text.contains(words), "{text}");
        assert_eq!(error.error_count(), 1, "{text}");
    }
    for (path, source) in
        [(HTML, "a\n<%= 1 %>\n<% leave %>"), (UI, "section .render\ndivider\nleave")]
    {
        assert_eq!(vm(path, source).run().unwrap_err().location().unwrap().line, Some(3));
    }
}

#[test]
fn no_page_upsets_the_compiler() {
    let pieces = select(vec![
        "<%",
        "%>",
        "<%=",
        "\"",
        "\\",
        ";",
        "\n",
        "\n",
        "\n",
        " ",
        ",",
        "é",
        "r15",
        "r13",
        "@page ",
        "@use ",
        "\"/a\"",
        "\nsection .render\n",
        "\nsection .text\n",
        "\nsection .data\n",
        "\nsection .route\n",
        "a",
        "a:",
        ".a:",
        "call a",
        " db 1",
        "GET ",
        "\nend\n",
        "\ntabs\n",
        "\ntabs_body\n",
        "\ntable\n",
        "row ",
        "text ",
        "nav*",
    ]);
    for_all(3000, (select(vec![UI, HTML]), vec(pieces, 0..14)), |(path, pieces)| {
        let source = pieces.concat();
        if let Err(error) = Compiler::new().compile_sources([(path, &source)]) {
            let lines = 1..=source.split('\n').count() as u32;
            prop_assert!(
                error.errors().iter().all(|it| lines.contains(&it.location.line.unwrap())),
                "{error}"
            );
        }
        Ok(())
    });
}

#[test]
fn paths_follow_files_and_the_cache_follows_what_a_page_uses() {
    let sandbox = site(&[
        ("web/index.flint.html", "top"),
        ("web/blog/index.flint.html", "blog"),
        ("web/50% off.flint.html", "sale"),
        ("web/[a]/[b].flint.html", "<% mov r0, \"b\"\nncallr r0, http.param, r0 %><%= r0 %>"),
        (
            "web/post.flint.html",
            "@route POST \"/sent\"\n@use \"word.fl\"\n<% call word %><%= r0 %>",
        ),
        ("word.fl", "word: mov r0, \"old\"\nret"),
        ("flint.toml", "[project]\nname = \"site\"\n[server]\npages = \"web\""),
    ]);
    sandbox.flint(&["build"]).ends(0, "cache miss");
    sandbox.write("word.fl", "word: mov r0, \"new\"\nret");
    sandbox.flint(&["build"]).ends(0, "cache miss");
    let server = Server::start(&sandbox, &["run", "dist/site.flb"], &[]);
    for (path, body) in [("/", "top"), ("/blog", "blog"), ("/50%25%20off", "sale"), ("/x/y", "y")] {
        server.request(&format!("GET {path}"), &[("Accept", "text/html")], b"").is(200, body);
    }
    server.request("POST /sent", &[], b"").is(200, "new");
    server.get("/.flint/live").is(200, "live");
    sandbox.write("web/blog.flint.ui", "");
    sandbox.flint(&["check"]).ends(3, "matches the same requests");
}
