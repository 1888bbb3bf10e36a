//! `HttpService` in a host's own hyper server.

use std::sync::{Arc, Barrier, Mutex};

use flint::{HttpService, Limits, Natives, RuntimeError};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use tokio::runtime::{Builder, Runtime};
use tower_service::Service;

use super::client::Connection;

const APP: &str = r#"
route POST "/greet" -> greet
route GET "/panic" -> panics
route GET "/panic/blocking" -> panics_blocking
route GET "/meet" -> meet
route GET "/spin" -> spin
greet:
    ncallr r0, http.body
    ncallr r0, app.greet, r0
    ncall http.text, r0
    ret
panics:
    ncall app.panic
panics_blocking:
    ncall app.panic_blocking
meet:
    ncall app.meet
    ret
spin:
    jmp spin
"#;

struct Host {
    address: std::net::SocketAddr,
    /// The errors that came with the responses.
    errors: Arc<Mutex<Vec<String>>>,
    _runtime: Runtime,
}

fn service(natives: &mut Natives) -> HttpService {
    natives.register("app.greet", |name: &str| format!("Hello, {name}"));
    HttpService::new(&flint::compile(APP).unwrap(), natives)
}

fn mount(service: HttpService) -> Host {
    let runtime = Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
    let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
    let address = listener.local_addr().unwrap();
    let errors = Arc::<Mutex<Vec<String>>>::default();
    let seen = errors.clone();
    let service = service_fn(move |request| {
        let (response, seen) = (service.clone().call(request), seen.clone());
        async move {
            response.await.inspect(|response| {
                let error = response.extensions().get::<Arc<RuntimeError>>();
                seen.lock().unwrap().extend(error.map(|error| error.to_string()));
            })
        }
    });
    runtime.spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            tokio::spawn(
                http1::Builder::new().serve_connection(TokioIo::new(stream), service.clone()),
            );
        }
    });
    Host { address, errors, _runtime: runtime }
}

#[test]
fn a_panicking_native_costs_one_500() {
    let mut natives = Natives::standard();
    natives.register("app.panic", || -> i64 { panic!("out of cheese") });
    natives.register_blocking("app.panic_blocking", || -> i64 { panic!("out of cheese") });
    let host = mount(service(&mut natives));
    let mut connection = Connection::to(host.address);
    for target in ["/panic", "/panic/blocking"] {
        connection.get(target).is(500, "Flint runtime error: see the server's log");
        connection.request("POST /greet", &[], b"Ada").is(200, "Hello, Ada");
    }
    let errors = host.errors.lock().unwrap();
    assert_eq!(errors.len(), 2);
    assert!(errors.iter().all(|error| error.contains("out of cheese")), "{errors:?}");
}

#[test]
fn blocking_natives_run_side_by_side_off_the_runtime() {
    let (mut natives, barrier) = (Natives::standard(), Barrier::new(8));
    natives.register_blocking("app.meet", move || _ = barrier.wait());
    // Dropping a runtime waits for its blocked threads, which would turn a failure into a hang.
    let host = std::mem::ManuallyDrop::new(mount(service(&mut natives)));
    let mut waiting: Vec<_> = (0..7).map(|_| Connection::to(host.address)).collect();
    waiting.iter_mut().for_each(|connection| _ = connection.send_head("GET /meet", &[]));
    let mut last = Connection::to(host.address);
    last.request("POST /greet", &[], b"Ada").is(200, "Hello, Ada");
    last.get("/meet").is(200, "");
    waiting.iter_mut().for_each(|connection| _ = connection.response().is(200, ""));
    drop(std::mem::ManuallyDrop::into_inner(host));
}

#[test]
fn the_host_sets_the_limits() {
    let service = service(&mut Natives::standard());
    let host = mount(service.with_limits(Limits::default().with_budget(50)).with_body_limit(3));
    let mut connection = Connection::to(host.address);
    connection.get("/spin").says(500, "Flint runtime error:");
    assert!(host.errors.lock().unwrap()[0].contains("budget of 50 "));
    connection.request("POST /greet", &[], b"Ada").is(200, "Hello, Ada");
    connection.request("POST /greet", &[], b"Adam").says(413, "Too Large");
}
