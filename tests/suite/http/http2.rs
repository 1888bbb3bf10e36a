//! HTTP/2 without TLS.

use bytes::Bytes;
use h2::client::SendRequest;
use hyper::http::request::Builder;
use hyper::{Request, Response};

use super::client::PATIENCE;
use super::server::Server;

const APP: &str = r#"
route GET "/host" -> host
route POST "/echo" -> echo
route GET "/spin" -> spin
host:
    mov r0, "Host"
    ncallr r0, http.header, r0
    ncall http.text, r0
    mov r0, "Connection"
    mov r1, "close"
    ncall http.set_header, r0, r1
    ret
echo:
    ncallr r0, http.body
    ncall http.text, r0
    ret
spin:
    jmp spin
"#;

async fn ask(
    client: &SendRequest<Bytes>,
    method: &str,
    path: &str,
    body: &[u8],
) -> Response<String> {
    send(client, request(method, path), body).await
}

fn request(method: &str, path: &str) -> Builder {
    Request::builder().method(method).uri(format!("http://127.0.0.1{path}"))
}

async fn connect(server: &Server) -> SendRequest<Bytes> {
    let socket = tokio::net::TcpStream::connect(server.address).await.unwrap();
    let (client, connection) = h2::client::handshake(socket).await.unwrap();
    tokio::spawn(connection);
    client
}

async fn send(client: &SendRequest<Bytes>, request: Builder, body: &[u8]) -> Response<String> {
    let mut client = client.clone().ready().await.unwrap();
    let (response, mut stream) =
        client.send_request(request.body(()).unwrap(), body.is_empty()).unwrap();
    if !body.is_empty() {
        stream.send_data(Bytes::copy_from_slice(body), true).unwrap();
    }
    let (head, mut body) = response.await.unwrap().into_parts();
    let mut bytes = Vec::new();
    while let Some(Ok(data)) = body.data().await {
        body.flow_control().release_capacity(data.len()).unwrap();
        bytes.extend(data);
    }
    Response::from_parts(head, String::from_utf8(bytes).unwrap())
}

#[tokio::test]
async fn streams_share_a_connection_and_do_not_wait_for_each_other() {
    let server = Server::of(APP, &["--budget", "none", "--timeout", "none"]);
    let client = connect(&server).await;
    let others = async {
        let host = ask(&client, "GET", "/host", b"").await;
        assert_eq!((host.status().as_u16(), host.body().as_str()), (200, "127.0.0.1"));
        let head = ask(&client, "HEAD", "/host", b"").await;
        assert_eq!(head.headers()["content-length"], "9");
        assert_eq!(head.body(), "");
        assert_eq!(ask(&client, "POST", "/echo", &vec![b'a'; 3 << 20]).await.status(), 413);
        assert_eq!(ask(&client, "PUT", "/echo", b"a").await.status(), 405);
        let long = "é".repeat(100_000);
        assert!(*ask(&client, "POST", "/echo", long.as_bytes()).await.body() == long);
    };
    tokio::select! {
        biased;
        response = ask(&client, "GET", "/spin", b"") => panic!("{response:?}"),
        finished = tokio::time::timeout(PATIENCE, others) => finished.unwrap(),
    }
}

#[tokio::test]
async fn both_versions_show_a_handler_the_same_request_within_the_same_limits() {
    let source = "route GET \"/\" -> show\nshow: ncallr r0, http.header_all, \"cookie\"\nncall http.json, r0";
    let server = Server::of(source, &[]);
    let client = connect(&server).await;
    let crumbs = request("GET", "/").header("cookie", "a=1").header("cookie", "b=2");
    assert_eq!(send(&client, crumbs, b"").await.body(), r#"["a=1; b=2"]"#);

    let room = (64 << 10) - "host127.0.0.1a".len();
    for (query, fields, bytes, status) in [
        (64_998, 0, 0, 200),
        (64_999, 0, 0, 414),
        (0, 99, 1, 200),
        (0, 100, 1, 431),
        (0, 1, room, 200),
        (0, 1, room + 1, 431),
    ] {
        let (target, value) = (format!("/?{}", "q".repeat(query)), "v".repeat(bytes));
        let mut headers = vec![("a", &*value); fields];
        let second = headers.iter().fold(request("GET", &target), |it, (a, b)| it.header(*a, *b));
        assert_eq!(send(&client, second, b"").await.status(), status);
        headers.push(("host", "127.0.0.1"));
        server.request(&format!("GET {target}"), &headers, b"").says(status, "");
    }
}

#[tokio::test]
async fn a_stop_waits_for_a_response_that_flow_control_holds_back() {
    let source = "route GET \"/\" -> large\nlarge: mov r0, \"ab\"\n\
                  .double: ncallr r0, string.concat, r0, r0\ninc r1\ncmp r1, 19\njl .double\nncall http.text, r0";
    let server = Server::of(source, &[]);
    let mut client = connect(&server).await;
    let request = Request::get("http://127.0.0.1/").body(()).unwrap();
    let mut body = client.send_request(request, true).unwrap().0.await.unwrap().into_body();
    server.signal("TERM");
    tokio::time::sleep(std::time::Duration::from_millis(600)).await;
    let mut length = 0;
    while let Some(Ok(data)) = body.data().await {
        body.flow_control().release_capacity(data.len()).ok();
        length += data.len();
    }
    assert_eq!(length, 1 << 20);
}
