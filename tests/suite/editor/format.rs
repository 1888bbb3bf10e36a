//! `flint fmt`

use std::path::Path;

use flint::Compiler;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use crate::layout::instructions;
use crate::support::{Ran, Sandbox, files_below, for_all};

fn formatted(sandbox: &Sandbox, name: &str, text: impl AsRef<[u8]>) -> Vec<u8> {
    sandbox.write(name, text);
    sandbox.flint(&["fmt", name]).ends(0, "");
    sandbox.read(name)
}

#[test]
fn there_is_one_style() {
    for (name, text, wanted) in [
        ("a.fl", "", ""),
        (
            "a.fl",
            "\n\n  main :MOV r0 ,[ r1 ];a \n\n\n\tInc   R1  ; b\n  ; c\n; d\n\n",
            "main:\n    mov r0, [r1] ;a\n\n    inc R1 ; b\n    ; c\n; d\n",
        ),
        ("a.fl", "ret ; a\npush r10 ; b", "    ret      ; a\n    push r10 ; b\n"),
        (
            "a.fl",
            "  SECTION .Route\nget \"/\"->a\nDelete \"/é\" -> b",
            "section .route\n    GET    \"/\"  -> a\n    DELETE \"/é\" -> b\n",
        ),
        (
            "a.fl",
            "section .data\n  a:DATA \"\"\"\n  b ,;\n\n\n  \"\"\"",
            "section .data\na: data \"\"\"\n  b ,;\n\n\n  \"\"\"\n",
        ),
        (
            "a.flint.ui",
            " @USE \"a\"\nsection .data\nText DB 1\nsection .render\nTable\n.a: row Text,->\nend\nrow\nEND",
            "@use \"a\"\nsection .data\n    Text db 1\nsection .render\n    table\n    .a:\n        row Text, ->\n    end\n    row\n    end\n",
        ),
        (
            "a.flint.html",
            "@page  post \"/\"\n\n <p >  <%=r0%><%.a:INC r0;b%>\n  <%dec r0\n.b: ret%> ",
            "@page POST \"/\"\n\n <p >  <%= r0 %><% .a: inc r0 ;b %>\n  <%\n      dec r0\n  .b:\n      ret\n  %> ",
        ),
    ] {
        assert_eq!(String::from_utf8(formatted(&Sandbox::new(), name, text)).unwrap(), wanted);
    }
}

#[test]
fn a_file_keeps_its_encoding_and_its_line_ends() {
    let encodings: [fn(String) -> Vec<u8>; 4] = [
        String::into_bytes,
        |text| format!("\u{FEFF}{text}").into(),
        |text| format!("\u{FEFF}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| format!("\u{FEFF}{text}").encode_utf16().flat_map(u16::to_be_bytes).collect(),
    ];
    for (encode, line_end) in
        encodings.iter().flat_map(|it| ["\n", "\r\n", "\r"].map(|end| (it, end)))
    {
        let [text, wanted] =
            ["a: ret ; é\n", "a:\n    ret ; é\n"].map(|it| encode(it.replace('\n', line_end)));
        assert_eq!(formatted(&Sandbox::new(), "a.fl", text), wanted);
    }
}

#[test]
fn what_does_not_parse_is_left_whole_and_the_rest_is_formatted() {
    let sandbox = Sandbox::new();
    let files = [
        ("a.fl", "mov  r0, \"open"),
        ("b/c.fl", "ret"),
        (".hidden/d.fl", "ret"),
        ("e.flint.ui", "section .render\ncard a"),
    ];
    files.iter().for_each(|(name, text)| sandbox.write(name, text));
    assert_eq!(sandbox.flint(&["fmt", "--check", "b"]).ends(1, "").stdout, "b/c.fl\n");
    sandbox
        .flint(&["fmt"])
        .ends(3, "a.fl:1:10")
        .ends(3, "has no `end`")
        .ends(3, "Formatted 1 file");
    assert!(
        files
            .iter()
            .all(|(name, text)| (sandbox.read(name) == text.as_bytes()) == (*name != "b/c.fl"))
    );
    sandbox.flint(&["fmt", "--check", "b"]).ends(0, "");

    sandbox.write("page", "<%ret%>");
    for (file, name, status, output) in
        [("page", "a.flint.html", 0, "<% ret %>"), ("a.fl", "a.fl", 3, files[0].1)]
    {
        let mut command = sandbox.command(&["fmt", "-", "--stdin-name", name]);
        let ran = Ran::of(command.stdin(std::fs::File::open(sandbox.path(file)).unwrap()));
        assert_eq!(ran.ends(status, "").stdout, output);
    }
}

/// Formats all the files at once. Each must come out with its instructions, and then stay as it is.
fn check_all(files: &[(String, String)]) {
    let sandbox = Sandbox::new();
    files.iter().for_each(|(name, text)| sandbox.write(name, text));
    sandbox.flint(&["fmt"]);
    assert_eq!(sandbox.flint(&["fmt", "--check"]).stdout, "");
    for (name, text) in files {
        let new = String::from_utf8(sandbox.read(name)).unwrap();
        let [before, after] =
            [text, &new].map(|text| Compiler::new().compile_sources([(name, text)]).ok());
        let [before, after] =
            [before, after].map(|build| build.map(|it| instructions(it.image.as_bytes())));
        assert!(before == after, "{text:?} became {new:?}");
        let letters = |text: &str| text.to_lowercase().replace(char::is_whitespace, "");
        assert_eq!(letters(text), letters(&new));
    }
}

#[test]
fn formatting_any_of_our_programs_is_idempotent_and_keeps_its_instructions() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let paths = ["fixtures", "benches/programs", "src/cli/new"]
        .iter()
        .flat_map(|it| files_below(&root.join(it)));
    let read = |(index, path): (usize, std::path::PathBuf)| {
        let ending = [".fl", ".flint.ui", ".flint.html"]
            .into_iter()
            .find(|it| path.to_string_lossy().ends_with(it))?;
        Some((format!("p{index}{ending}"), std::fs::read_to_string(path).ok()?))
    };
    check_all(&paths.enumerate().filter_map(read).collect::<Vec<_>>());
}

#[test]
fn so_is_formatting_code_with_any_spacing() {
    let line = select(vec![
        "",
        "~; note %~",
        "~INC~ r1~;~<b>~",
        "~mov ~r0~,~\"a ;,\\\"%>\"~",
        "~load ~r0~,~[~r1~]",
        "~.l#~:~ncall ~debug.print~,~-1.5~,~\"\"\"\n~ a\n\n\n~\"\"\"~; c",
        "~g#:~",
        "~push~ r0~",
    ]);
    let command = select(vec![
        "~card ~a~\n~text ~b->c~\n~END",
        "~nav* ~A~,~/a:b",
        "table\n~row ~1~,~r1\nend",
        "~field ~\"a\"~,~end",
    ]);
    let space = select(vec!["", "", " ", "\t", "  ", "\u{A0}"]);
    let file = (vec((line, command, any::<bool>()), 1..8), vec(space, 1..9));
    for_all(4, vec(file, 60), |files| {
        let mut named = Vec::new();
        for (index, (lines, spaces)) in files.iter().enumerate() {
            let mut spaces = spaces.iter().cycle();
            let mut text = |piece: &dyn Fn(&str, &str, bool) -> String| {
                let lines = lines.iter().enumerate().map(|(at, (line, command, odd))| {
                    piece(&line.replace('#', &at.to_string()), command, *odd)
                });
                lines
                    .collect::<String>()
                    .split('~')
                    .flat_map(|piece| [piece, spaces.next().unwrap()])
                    .collect::<String>()
            };
            named.push((
                format!("p{index}.fl"),
                "main:\n".to_owned() + &text(&|line, _, _| format!("{line}\n")),
            ));
            named.push((
                format!("p{index}.flint.ui"),
                "section .render\n".to_owned()
                    + &text(&|line, command, _| format!("{line}\n{command}\n")),
            ));
            let tags = |line: &str, _: &str, odd| {
                if odd {
                    format!("~<%{line}~%>~<%=~r0~%>")
                } else {
                    format!("\n~<%{line}\n~; a\n~%>")
                }
            };
            named.push((format!("p{index}.flint.html"), text(&tags)));
        }
        check_all(&named);
        Ok(())
    });
}
