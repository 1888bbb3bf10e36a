//! A service with a database, beside the same routes on Bun.

use std::path::Path;

use crate::load::{Server, buns, rates, serve};
use crate::measure::{Outcome, command, geometric_mean, time};

/// Names an empty database.
const POSTGRES_URL: &str = "BENCH_POSTGRES_URL";

pub fn run() -> Outcome {
    let scratch = tempfile::tempdir()?;
    let sqlite = format!("sqlite:{}", scratch.path().join("shop.db").display());
    compare(scratch.path(), &sqlite, &["row", "name", "rows", "page", "write", "text", "total"])?;
    match std::env::var(POSTGRES_URL) {
        Ok(url) => compare(scratch.path(), &url, &["row", "name", "rows", "page", "write"])?,
        Err(_) => println!("set {POSTGRES_URL} to measure PostgreSQL too"),
    }
    Ok(())
}

fn compare(scratch: &Path, url: &str, routes: &[&str]) -> Outcome {
    println!("{}", url.split(':').next().unwrap_or_default());
    let mut flint = serve("shop", scratch, &[("FLINT_DATABASE_URL", url)])?;
    let mut buns = buns("shop/peer.js", url)?;
    let bun = &mut buns[0];
    let page =
        |server: &Server| time(&mut command(scratch, "curl", &["-s", &server.url_of("/page")]));
    if page(&flint)?.output != page(bun)?.output {
        return Err("the two pages differ".into());
    }

    let mut ratios = Vec::new();
    for route in routes {
        if *route == "total" {
            let script = scratch.join("post.lua");
            std::fs::write(
                &script,
                format!("wrk.method = \"POST\"\nwrk.body = [==[{}]==]\n", orders()),
            )?;
            (flint.script, bun.script) = (Some(script.clone()), Some(script));
        }
        let path = format!("/{route}");
        let [ours, theirs] = rates([(&flint, &path), (bun, &path)])?;
        println!("  {route:8}{ours:9.0} /s  {:5.2} of Bun's {theirs:.0}", ours / theirs);
        ratios.push(ours / theirs);
    }
    println!("  geometric mean {:14.2}", geometric_mean(ratios.into_iter()));
    Ok(())
}

fn orders() -> String {
    let order = |n: usize| {
        let (customer, price, count) = (n % 23, n * 7 % 500, n % 5);
        format!(
            r#"{{"customer": "c{customer}", "price": {price}, "count": {count}, "note": "by Friday"}}"#
        )
    };
    format!("[{}]", (0..300).map(order).collect::<Vec<_>>().join(", "))
}
