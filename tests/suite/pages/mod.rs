//! Templates, controls and static export.

pub mod browser;
mod export;
mod grammar;
mod in_a_browser;

use crate::support::Sandbox;

/// A project with these files.
pub fn site(files: &[(&str, &str)]) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("flint.toml", "[project]\nname = \"site\"");
    files.iter().for_each(|(path, text)| sandbox.write(path, text));
    sandbox
}
