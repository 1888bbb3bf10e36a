//! `flint lsp`

use serde_json::{Value, json};

use super::client::{Client, place};

const LIBRARY: &str =
    "; Doubles r0.\ndouble:\n    enter n\n    jz n, .done\n.done:\n    leave\n    ret\n";
const ROUTES: &str = "use \"lib.fl\"\nroute GET \"/a\" -> show\nshow:\n    call double, \"😀\", r1\n    ncallr r2, http.query, \"a\"\n    jz r2, double.done\n    ret\n";
const TEMPLATE: &str = "@use \"lib.fl\"\n<p>é😀 <% call double %> double</p>";
const CONTROLS: &str =
    "section .data\n    hello db \"Hi\"\nsection .render\n    text hello\n    field double, r1\n";

fn project() -> Client {
    let mut client = Client::start(&[
        ("flint.toml", "project.name = 'a'"),
        ("lib.fl", LIBRARY),
        ("routes/a.fl", ""),
        ("routes/unrelated.fl", "double: jmp double"),
        ("pages/b.flint.html", TEMPLATE),
        ("pages/c.flint.ui", CONTROLS),
    ]);
    client.open("routes/a.fl", ROUTES);
    client
}

fn places(locations: &Value) -> Vec<String> {
    let show = |it: &Value| {
        format!(
            "{} {}",
            it["uri"].as_str().unwrap().rsplit('/').next().unwrap(),
            place(&it["range"])
        )
    };
    locations.as_array().unwrap().iter().map(show).collect()
}

#[test]
fn diagnostics_follow_unsaved_text_across_files_and_offer_fixes() {
    let mut client = project();
    assert_eq!(client.diagnostics("routes/a.fl"), [""; 0]);
    client.open("lib.fl", &LIBRARY.replace("double:", "doubel:"));
    assert_eq!(client.diagnostics("pages/b.flint.html"), ["1:15-21 undefined label `double`"]);
    let fixes = client.ask("codeAction", "routes/a.fl", "call d|ouble", json!({}));
    assert_eq!(fixes[0]["edit"]["changes"][client.uri("routes/a.fl")][0]["newText"], "doubel");
    client.notify("textDocument/didClose", json!({"textDocument": {"uri": client.uri("lib.fl")}}));
    assert_eq!(client.diagnostics("pages/b.flint.html"), [""; 0]);

    let range = json!({"start": {"line": 5, "character": 4}, "end": {"line": 5, "character": 6}});
    let change = json!({"textDocument": {"uri": client.uri("routes/a.fl")}, "contentChanges": [{"range": range, "text": "jf"}]});
    client.notify("textDocument/didChange", change);
    assert!(client.diagnostics("routes/a.fl")[0].starts_with("5:4-6 `jf` never jumps"));
    assert_eq!(client.ask("codeAction", "routes/a.fl", "|jz", json!({}))[0]["title"], "Write `jz`");

    client.open("tests/never-saved.fl", "use \"lib.fl\"\r\nncall debug.print, \"😀\", r16");
    assert_eq!(client.diagnostics("tests/never-saved.fl"), ["1:25-28 there is no register `r16`"]);
    client.open("flint.toml", "project.name = 1");
    assert!(client.diagnostics("flint.toml")[0].starts_with("0:15-16"));
}

#[test]
fn names_lead_to_their_definitions_and_references_across_use() {
    let mut client = project();
    client.open("pages/c.flint.ui", CONTROLS);
    client.open("lib.fl", LIBRARY);
    for (file, words, wanted) in [
        ("routes/a.fl", "call dou|ble", "lib.fl 1:0-6"),
        ("routes/a.fl", "double.d|one", "lib.fl 4:0-5"),
        ("routes/a.fl", "-> |show", "a.fl 2:0-4"),
        ("routes/a.fl", "li|b.fl", "lib.fl 0:0-0"),
        ("lib.fl", "jz n|", "lib.fl 2:10-11"),
        ("pages/c.flint.ui", "text h|ello", "c.flint.ui 1:4-9"),
    ] {
        assert_eq!(places(&client.ask("definition", file, words, json!({}))), [wanted]);
    }
    let found = client.ask(
        "references",
        "lib.fl",
        "|double:",
        json!({"context": {"includeDeclaration": false}}),
    );
    assert_eq!(places(&found), ["b.flint.html 1:15-21", "a.fl 3:9-15", "a.fl 5:11-17"]);
}

#[test]
fn a_rename_changes_every_use_or_is_refused() {
    let mut client = project();
    let mut rename =
        |words, name| client.ask("rename", "routes/a.fl", words, json!({"newName": name}));
    let edits = |answer: Value| -> Vec<String> {
        let edits =
            answer["changes"].as_object().unwrap().values().flat_map(|it| it.as_array().unwrap());
        edits
            .map(|it| format!("{} {}", place(&it["range"]), it["newText"].as_str().unwrap()))
            .collect()
    };
    assert_eq!(
        edits(rename("call |double", "twice")),
        ["1:0-6 twice", "1:15-21 twice", "3:9-15 twice", "5:11-17 twice"]
    );
    assert_eq!(
        edits(rename("double.|done", "out")),
        ["3:10-15 .out", "4:0-5 .out", "5:17-22 .out"]
    );
    for (words, name) in [
        ("call |double", "show"),
        ("call |double", "r1"),
        ("call |double", "a b"),
        ("http|.query", "a"),
    ] {
        assert!(rename(words, name)["message"].as_str().unwrap().starts_with("cannot rename"));
    }
}

#[test]
fn a_rename_reaches_scripts_and_spares_a_label_that_several_modules_supply() {
    let supplier = "use \"lib.fl\"\nhook: ret";
    let mut client = Client::start(&[
        ("flint.toml", "project.name = 'a'"),
        ("routes/a.fl", supplier),
        ("routes/b.fl", supplier),
        ("tools/seed.fl", "use \"lib.fl\"\ncall shared"),
    ]);
    client.open("lib.fl", "shared: call hook");
    let mut rename = |words| client.ask("rename", "lib.fl", words, json!({"newName": "other"}));
    assert!(rename("|hook")["message"].as_str().unwrap().contains("several modules"));
    assert!(
        rename("|shared")["changes"].as_object().unwrap().keys().any(|it| it.ends_with("seed.fl"))
    );
}

#[test]
fn without_a_manifest_a_file_belongs_to_the_open_program_that_uses_it() {
    let mut client = Client::start(&[("lib/b.fl", "deep: ret")]);
    client.open("lib/a.fl", "use \"lib/b.fl\"\nnear: jmp deep");
    client.open("main.fl", "use \"lib/a.fl\"\ncall near");
    assert_eq!(client.diagnostics("lib/a.fl"), [""; 0]);
    let found = client.ask("references", "lib/a.fl", "|near", json!({}));
    assert_eq!(places(&found), ["a.fl 1:0-4", "main.fl 1:5-9"]);
}

#[test]
fn a_fix_in_a_template_changes_the_statement_that_is_wrong() {
    let mut client = project();
    client.open("pages/b.flint.html", "<% mov r2, 1 %><% jt r1, .x %><% jt r2, .x %><% .x: %>");
    assert!(client.diagnostics("pages/b.flint.html")[0].starts_with("0:33-35"));
}

#[test]
fn completion_and_help_work_on_half_typed_text() {
    let mut client = project();
    let text = "use \"lib.fl\"\nf:\n  enter count\n.top: nca\n  ncallr r0, json.\n  jz co\n  ncallr r0, string.slice, \"a,\", \n  add r0, \n  call double, ";
    client.open("routes/a.fl", text);
    client.open("pages/c.flint.ui", "section .render\n  inp\n  input A, ");
    for (file, words, has, lacks) in [
        ("routes/a.fl", "nca|\n", &["ncall", "jerr"][..], "card"),
        ("routes/a.fl", "json.|", &["json.at"], "r0"),
        ("routes/a.fl", "jz co|", &["count", ".top", "double", "r15"], ".done"),
        ("pages/c.flint.ui", "inp|", &["input", "end", "mov"], "json.at"),
    ] {
        let items = client.ask("completion", file, words, json!({}));
        let labels: Vec<_> =
            items.as_array().unwrap().iter().map(|it| it["label"].as_str().unwrap()).collect();
        assert!(
            has.iter().all(|it| labels.contains(it)) && !labels.contains(&lacks),
            "{words}: {labels:?}"
        );
    }
    assert_eq!(
        place(
            &client.ask("completion", "routes/a.fl", "json.|", json!({}))[0]["textEdit"]["range"]
        ),
        "4:13-18"
    );
    for (file, words, label, active) in [
        ("routes/a.fl", "\"a,\", |", "string.slice str, int, int -> str", 1),
        ("routes/a.fl", "add r0, |", "add dst, a, n", 1),
        ("routes/a.fl", "double, |", "double r0", 0),
        ("pages/c.flint.ui", "A, |", "input label, name, [value], [error]", 1),
    ] {
        let help = client.ask("signatureHelp", file, words, json!({}));
        assert_eq!(
            (&help["signatures"][0]["label"], &help["activeParameter"]),
            (&json!(label), &json!(active))
        );
    }
}

#[test]
fn hover_tells_the_manuals_line_and_a_registers_type() {
    let mut client = project();
    client.open("routes/a.fl", &format!("{ROUTES}    mov r1,"));
    for (words, wanted) in [
        ("|jz", "Jumps on zero"),
        ("http.q|uery", "http.query str -> str"),
        ("http.q|uery", "The last of several"),
        ("call |double", "Doubles r0."),
        ("\"😀\", |r1", "r1: any"),
        ("ncallr |r2", "r2: str"),
        ("jz r|2", "r2: str"),
    ] {
        let hover = client.ask("hover", "routes/a.fl", words, json!({}));
        assert!(
            hover["contents"]["value"].as_str().is_some_and(|it| it.contains(wanted)),
            "{words}: {hover}"
        );
    }
}

#[test]
fn a_file_has_an_outline_tokens_and_a_style() {
    let mut client = project();
    let outline = client.ask("documentSymbol", "routes/a.fl", "", json!({}));
    assert_eq!(
        [&outline[0]["name"], &outline[0]["detail"], &outline[1]["name"]],
        ["GET /a", "show", "show"]
    );
    client.open("pages/b.flint.html", "é😀<%inc r0%>\r\n<%= \"\"\"a\nb\"\"\" %>\n");
    let tokens = client.ask("semanticTokens/full", "pages/b.flint.html", "", json!({}));
    assert_eq!(tokens["data"], json!([0, 5, 3, 0, 0, 0, 4, 2, 3, 0, 1, 4, 4, 7, 0, 1, 0, 4, 7, 0]));
    let edits = client.ask("formatting", "pages/b.flint.html", "", json!({}));
    assert_eq!(
        (&edits[0]["newText"], &edits[0]["range"]["end"]["line"]),
        (&json!("é😀<% inc r0 %>\r\n"), &json!(1))
    );
}

#[test]
fn nothing_that_a_client_sends_ends_the_server() {
    let mut client = project();
    for junk in [
        &b"Content-Length: 2\r\n\r\n\xff{"[..],
        b"hello\r\n\r\n",
        b"Content-Length: 99999999999999\r\n\r\n",
        b"Content-Length: 1\r\n\r\n[1]",
    ] {
        client.send_bytes(junk);
    }
    client.notify("textDocument/didChange", json!([1]));
    assert_eq!(client.request("no/such", Value::Null)["error"]["code"], -32601);
    assert_eq!(
        client.request("textDocument/hover", json!({"position": -1}))["error"]["code"],
        -32602
    );
    let methods = [
        "hover",
        "completion",
        "signatureHelp",
        "references",
        "rename",
        "documentSymbol",
        "semanticTokens/full",
        "formatting",
    ];
    for (name, whole) in
        [("routes/a.fl", ROUTES), ("pages/b.flint.html", TEMPLATE), ("pages/c.flint.ui", CONTROLS)]
    {
        for (end, _) in whole.char_indices() {
            client.open(name, &whole[..end]);
            for method in methods {
                let answer = client.ask(
                    method,
                    name,
                    &format!("{}|", &whole[..end]),
                    json!({"newName": "a"}),
                );
                assert_ne!(answer["code"], -32603, "{method} at {:?}", &whole[..end]);
            }
        }
    }
    client.request("shutdown", Value::Null);
    assert_eq!(client.exit(), Some(0));
    assert_eq!(project().exit(), Some(1));
}
