//! The Flint examples in the documentation compile.

use std::path::Path;

use crate::support::files_below;

#[test]
fn every_flint_fence_compiles() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let mut pages = files_below(&root.join("docs"));
    pages.retain(|path| path.extension().is_some_and(|extension| extension == "md"));
    pages.push(root.join("README.md"));
    let mut fences = 0;
    for page in pages {
        let text = std::fs::read_to_string(&page).unwrap();
        let mut lines = text.lines().zip(1..);
        while let Some((fence, start)) = lines.find(|(line, _)| line.starts_with("```flint")) {
            // The fence of a page is its file's ending: `flint.html` or `flint.ui`.
            let name = format!("example.{}", fence.trim_matches('`'));
            let body = lines.by_ref().map(|(line, _)| line).take_while(|line| line.trim() != "```");
            let compiler = flint::Compiler::new();
            if let Err(error) =
                compiler.compile_sources([(name, body.collect::<Vec<_>>().join("\n"))])
            {
                panic!("the example at {}:{start}: {error}", page.display());
            }
            fences += 1;
        }
    }
    assert!(fences > 0, "no examples were found");
}
