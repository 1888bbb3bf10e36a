//! Where Flint 0.4 was more lenient, or meant something else. `docs/from-0.4.md` lists it all.

use flint::Compiler;

use crate::http::conformance::page_text;
use crate::http::server::Server;
use crate::pages::site;
use crate::support::Sandbox;

const PAGE: &str = "pages/index.flint.ui";

#[test]
fn a_page_is_shown_with_a_warning_if_it_has_a_mistake() {
    let cases = [
        ("navbar\nactive b, /b\nend", "aria-current=\"page\">b</a>", "belongs in `menu`"),
        ("caption a", "<caption>a</caption>", "belongs in `table`"),
        ("li a", "<li>a</li>", "belongs in `list` or in `ol`"),
        ("tabs\npanel a\ntext b\nend\nend", "<p>b</p></section>", "after `tabs_body`"),
        ("accordion\ncol\nitem a\nend\nend\nend", "<summary>a</summary>", "belongs in"),
        ("table \"Prices\"\nrow a\nend", "<table><tr><td>a", "takes 0 arguments"),
        ("text a, b, c", "<p>a</p>", "takes 1 argument"),
        ("table\nrow a, b, ; more\nend", "<td>a</td><td>b</td></tr>", ""),
        ("card a\nend card", "</article>", ""),
        ("card a\nend list", "</article>", "closes `card`"),
        ("field 9.90, 01234", "<dt>9.90</dt><dd>01234</dd>", ""),
        ("field 1e3, -0", "<dt>1e3</dt><dd>-0</dd>", ""),
        ("progress 0x10, 1_000", "value=\"16\" max=\"1000\"", ""),
        ("text page-title\nsection .data\npage-title db \"hi\"", "<p>hi</p>", ""),
        ("text R1", "<p>0</p>", "taken as a register"),
        ("text r01", "<p>r01</p>", "taken as text"),
        ("text a;b", "<p>a</p>", "starts a comment"),
        ("form PUT, /x\nend", "method=\"post\"", "GET or POST only"),
    ];
    let sandbox = site(&[]);
    for (number, (commands, _, warning)) in cases.iter().enumerate() {
        let source = format!("section .render\n{commands}\n");
        let warnings = Compiler::new().compile_sources([(PAGE, &source)]).unwrap().warnings;
        assert_eq!(warnings.len(), usize::from(!warning.is_empty()), "{commands}: {warnings:?}");
        assert!(warnings.iter().all(|it| it.message.contains(warning)), "{warnings:?}");
        sandbox.write(&format!("pages/{number}.flint.ui"), source);
    }
    for command in ["check", "fmt"] {
        sandbox.flint(&[command]).ends(0, "");
        let server = Server::start(&sandbox, &["run", "."], &[]);
        for (number, (_, markup, _)) in cases.iter().enumerate() {
            server.get(&format!("/{number}")).says(200, markup);
        }
    }
}

#[test]
fn a_project_keeps_its_routes_its_well_known_pages_and_any_log_level() {
    let sandbox = site(&[
        ("flint.toml", "[project]\nname = 'a'\n[server]\nlog = 'verbose'\nservices = 'services'"),
        (PAGE, "section .route\nGET \"/\"\nPOST \"/\"\nGET \"/home\"\nsection .render\ntext home"),
        ("pages/.well-known/about.flint.ui", "section .render\ntext about"),
        ("pages/.drafts/a.flint.ui", ""),
    ]);
    let checked = sandbox.flint(&["check", "--deny-warnings"]).ends(3, "2 warnings");
    checked.ends(3, "bad `log`").ends(3, "pages/.drafts");
    let server = Server::start(&sandbox, &["serve"], &[]);
    for (request, text) in
        [("POST /", "home"), ("GET /home", "home"), ("GET /.well-known/about", "about")]
    {
        assert_eq!(page_text(&server.request(request, &[], b"").body), text);
    }
    server.get("/.drafts/a").says(404, "");
}

#[test]
fn a_padded_register_gives_way_to_a_label_or_a_local() {
    for (source, printed) in [
        (
            "mov r01, 5\nmov R00, r001\nstore [r02], r0\nload r015, [r2]\nncall debug.print, r015",
            "5",
        ),
        ("jmp r01\nhlt\nr01: ncall debug.print, 6", "6"),
        ("mov r0, r01\nload r0, [r0]\nncall debug.print, r0\nsection .data\nr01: data 7", "7"),
        ("enter r01\ninc r1\nmov r01, 8\nmov r0, r01\nncall debug.print, r0, r01, r1", "8 8 1"),
    ] {
        assert_eq!(Sandbox::new().run(source, &[]).ends(0, "").stdout.trim(), printed, "{source}");
    }
    Sandbox::new().run("inc r016", &[]).ends(3, "no register `r016`");
}

#[test]
fn what_means_something_else_now_is_a_warning() {
    let library = ("lib/a.fl", "f: ret\nsection .data\ntheirs: data 1");
    for (path, source, words) in [
        ("routes/a.fl", "route GET \"/@:name\" -> h\nh: ret", "`:name` is not a parameter"),
        ("routes/a.fl", "h: inc r0\nuse \"lib/a.fl\"\nret", "does not run on into this file"),
        (
            "routes/a.fl",
            "use \"lib/a.fl\"\nmov r0, 0\nload r0, [r0]\nsection .data\nmine: data 2",
            "cell 0 belongs to `mine`",
        ),
        (PAGE, "mov r0, 0\ninc r1\nstore [r0], r1\nsection .data\ntop db 1", "belongs to `top`"),
    ] {
        site(&[library, (path, source)])
            .flint(&["check", "--deny-warnings"])
            .ends(3, words)
            .ends(3, "1 warning");
    }
    let harmless = "use \"lib/a.fl\"\nroute GET \"/12:30/a%3Ab\" -> f\nmov r0, 0\nload r0, [r0]\nret\nuse \"lib/a.fl\"";
    site(&[library, ("routes/a.fl", harmless)]).flint(&["check", "--deny-warnings"]).ends(0, "");

    let sandbox =
        site(&[(PAGE, "@use \"lib/a.fl\""), ("lib/a.fl", "route GET \"/b\" -> f\nf: ret")]);
    sandbox.flint(&["build", "--static"]).ends(0, "\"/b\" is not exported");
}
