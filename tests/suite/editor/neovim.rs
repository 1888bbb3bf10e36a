//! The language server under a real editor.

use std::process::{Command, Stdio};

use crate::support::{Ran, Sandbox};

#[test]
#[ignore = "needs Neovim"]
fn neovim_checks_fixes_renames_and_formats() {
    let sandbox = Sandbox::new();
    sandbox.write("my café/flint.toml", "project.name = 'a'");
    sandbox.write("my café/lib.fl", "double:\n    add r0, r0, r0\n    ret\n");
    sandbox.write("my café/pages/a.flint.html", "@use \"lib.fl\"\r\n<p>é😀</p><%call double%>\r\n");
    sandbox.write("session.lua", include_str!("neovim.lua"));
    let mut neovim = Command::new("nvim");
    neovim.args([
        "--headless",
        "--clean",
        "-n",
        "my café/pages/a.flint.html",
        "-c",
        "luafile session.lua",
    ]);
    for folder in ["XDG_CACHE_HOME", "XDG_DATA_HOME", "XDG_STATE_HOME"] {
        neovim.env(folder, sandbox.cache());
    }
    neovim
        .env("FLINT", env!("CARGO_BIN_EXE_flint"))
        .current_dir(sandbox.path(""))
        .stdin(Stdio::null());
    Ran::of(&mut neovim).ends(0, "");
    let text = |name| String::from_utf8(sandbox.read(name)).unwrap();
    assert_eq!(text("my café/lib.fl"), "größer:\n    add r0, r0, r0\n    ret\n");
    assert_eq!(
        text("my café/pages/a.flint.html"),
        "@use \"lib.fl\"\r\n<p>é😀</p><% call größer %><% ncallr r0, time.now %>\r\n"
    );
}
