//! An HTTP/1.1 client that sends exactly what it is given.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

/// When a test gives up waiting. It is far beyond what a loaded machine needs.
pub const PATIENCE: Duration = Duration::from_secs(60);

#[derive(Debug)]
pub struct Response {
    pub status: u16,
    /// In order, with names in lower case.
    pub headers: Vec<(String, String)>,
    /// What is not UTF-8 is replaced here.
    pub body: String,
    pub bytes: Vec<u8>,
}

impl Response {
    /// Every value of a header.
    pub fn header(&self, name: &str) -> Vec<&str> {
        let named = self.headers.iter().filter(|(other, _)| other.eq_ignore_ascii_case(name));
        named.map(|(_, value)| value.as_str()).collect()
    }

    /// The first cookie that it sets, as a client would send it back.
    pub fn cookie(&self) -> String {
        self.header("set-cookie")[0].split(';').next().unwrap().into()
    }

    /// Asserts the status and the whole body.
    #[track_caller]
    pub fn is(self, status: u16, body: &str) -> Response {
        assert_eq!((self.status, self.body.as_str()), (status, body));
        self
    }

    /// Asserts the status, and that the body holds the words.
    #[track_caller]
    pub fn says(self, status: u16, words: &str) -> Response {
        let holds = self.status == status && self.body.contains(words);
        assert!(holds, "wanted status {status} and {words:?}, found {self:?}");
        self
    }

    /// Asserts every value of a header.
    #[track_caller]
    pub fn has(self, name: &str, values: &[&str]) -> Response {
        assert_eq!(self.header(name), values, "{name} in {self:?}");
        self
    }
}

pub struct Connection(BufReader<TcpStream>);

impl Connection {
    pub fn to(address: SocketAddr) -> Connection {
        let stream = TcpStream::connect(address).unwrap();
        stream.set_nodelay(true).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.set_write_timeout(Some(PATIENCE)).unwrap();
        Connection(BufReader::new(stream))
    }

    pub fn stream(&self) -> &TcpStream {
        self.0.get_ref()
    }

    #[track_caller]
    pub fn send(&mut self, bytes: impl AsRef<[u8]>) -> &mut Connection {
        self.stream().write_all(bytes.as_ref()).unwrap();
        self
    }

    /// Sends a request's head, with `Host` and no other header of its own.
    #[track_caller]
    pub fn send_head(&mut self, line: &str, headers: &[(&str, &str)]) -> &mut Connection {
        let mut head = format!("{line} HTTP/1.1\r\n");
        if !headers.iter().any(|(name, _)| name.eq_ignore_ascii_case("host")) {
            head += &format!("Host: {}\r\n", self.stream().peer_addr().unwrap());
        }
        head.extend(headers.iter().map(|(name, value)| format!("{name}: {value}\r\n")));
        self.send(head + "\r\n")
    }

    #[track_caller]
    pub fn get(&mut self, target: &str) -> Response {
        self.request(&format!("GET {target}"), &[], b"")
    }

    /// Sends a whole request, such as `"POST /tasks"`, before it reads the response.
    #[track_caller]
    pub fn request(&mut self, line: &str, headers: &[(&str, &str)], body: &[u8]) -> Response {
        let length = body.len().to_string();
        let mut headers = headers.to_vec();
        headers.extend((!body.is_empty()).then_some(("Content-Length", length.as_str())));
        self.send_head(line, &headers).send(body);
        if line.starts_with("HEAD ") { self.response_head() } else { self.response() }
    }

    #[track_caller]
    pub fn response(&mut self) -> Response {
        let mut response = self.response_head();
        assert!(response.header("transfer-encoding").is_empty(), "{response:?}");
        let length = response.header("content-length").first().map(|text| text.parse().unwrap());
        let mut body = vec![0; length.unwrap_or(0)];
        self.0.read_exact(&mut body).unwrap();
        (response.body, response.bytes) = (String::from_utf8_lossy(&body).into(), body);
        response
    }

    #[track_caller]
    fn response_head(&mut self) -> Response {
        let mut lines = self.0.by_ref().lines().map(Result::unwrap);
        let first = lines.next().expect("the server closed the connection without a response");
        assert!(first.starts_with("HTTP/1."), "{first:?} is no status line");
        let headers = lines.take_while(|line| !line.is_empty()).map(|line| {
            let (name, value) = line.split_once(':').unwrap();
            (name.to_ascii_lowercase(), value.trim().to_owned())
        });
        let status = first[9..12].parse().unwrap();
        Response { status, headers: headers.collect(), body: String::new(), bytes: Vec::new() }
    }

    /// Waits until the server closes the connection, and gives what it sent before that.
    #[track_caller]
    pub fn rest(&mut self) -> Vec<u8> {
        let mut bytes = Vec::new();
        if let Err(error) = self.0.read_to_end(&mut bytes) {
            assert_eq!(error.kind(), io::ErrorKind::ConnectionReset, "it is still open");
        }
        bytes
    }
}
