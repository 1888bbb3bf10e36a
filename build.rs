//! Fingerprints this build of the compiler, so that the build cache never mixes two of them,
//! and tells the engines what kind of build it is.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;
use std::{fs, io};

fn hash_tree(path: &Path, hasher: &mut DefaultHasher) -> io::Result<()> {
    if path.is_dir() {
        let mut entries =
            fs::read_dir(path)?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
        entries.sort();
        return entries.iter().try_for_each(|entry| hash_tree(entry, hasher));
    }
    (path, fs::read(path)?).hash(hasher);
    Ok(())
}

fn main() -> io::Result<()> {
    let mut hasher = DefaultHasher::new();
    for input in ["src", "Cargo.toml", "Cargo.lock"].map(Path::new) {
        if input.exists() {
            println!("cargo::rerun-if-changed={}", input.display());
            hash_tree(input, &mut hasher)?;
        }
    }
    // The standard library's Unicode tables decide what a name is.
    char::UNICODE_VERSION.hash(&mut hasher);
    println!("cargo::rustc-env=FLINT_BUILD_ID={:016x}", hasher.finish());

    // Only then do the interpreter's handlers have small frames, or none.
    println!("cargo::rustc-check-cfg=cfg(optimised)");
    if std::env::var("OPT_LEVEL").is_ok_and(|level| level == "2" || level == "3") {
        println!("cargo::rustc-cfg=optimised");
    }

    // The JIT writes code for one kind of processor.
    println!("cargo::rustc-check-cfg=cfg(machine_code)");
    let is = |name, value| std::env::var(name).is_ok_and(|found| found == value);
    if is("CARGO_FEATURE_JIT", "1")
        && is("CARGO_CFG_TARGET_ARCH", "x86_64")
        && is("CARGO_CFG_TARGET_POINTER_WIDTH", "64")
    {
        println!("cargo::rustc-cfg=machine_code");
    }
    Ok(())
}
