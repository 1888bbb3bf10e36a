//! A request to the golden site, and to a handler that reads all of it.
//!
//! The input is a target, lines of headers, an empty line and a body.

#![no_main]

use flint::{HttpService, Image, Natives};
use hyper::Request;
use tokio::runtime::{Builder, Runtime};
use tower_service::Service;

const READER: &str = r#"
route POST "/read/:one/*rest" -> read
read:
    ncall http.param, "rest"
    ncall http.query_all, "a"
    ncall http.cookie, "a"
    ncall http.form_all, "a"
    ncall http.file, "a"
    ncall http.header_all, "a"
    ncallr r0, http.file_name, "a"
    ntry r1, http.set_header, "a", r0
    ntry r1, http.redirect, r0
    ntry r1, http.json_body
    ncall http.json, r1
"#;

fn set_up() -> (Runtime, HttpService, HttpService) {
    let site = Image::from_bytes(&include_bytes!("../../../fixtures/golden/site.flb")[..]);
    let mount = |image: Image| HttpService::new(&image, &Natives::standard());
    let runtime = Builder::new_current_thread().enable_time().build().unwrap();
    (runtime, mount(site.unwrap()), mount(flint::compile(READER).unwrap()))
}

fn request(method: &str, input: &str) -> Option<Request<String>> {
    let (head, body) = input.split_once("\n\n").unwrap_or((input, ""));
    let mut lines = head.lines();
    let start = Request::builder().method(method).uri(lines.next()?);
    let headers = lines.filter_map(|line| line.split_once(": "));
    headers.fold(start, |request, (name, value)| request.header(name, value)).body(body.into()).ok()
}

libfuzzer_sys::fuzz_target!(|input: &str| {
    thread_local!(static SERVED: (Runtime, HttpService, HttpService) = set_up());
    SERVED.with(|(runtime, site, reader)| {
        let status = |service: &HttpService, method| {
            let request = request(method, input)?;
            Some(runtime.block_on(async { service.clone().call(request).await }).unwrap().status())
        };
        for method in ["GET", "POST", "OPTIONS"] {
            status(site, method);
        }
        assert!(!status(reader, "POST").is_some_and(|it| it.is_server_error()));
    });
});
