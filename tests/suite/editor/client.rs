//! A client of `flint lsp` that sends exactly what it is given.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, ChildStdout, Stdio};

use serde_json::{Value, json};

use crate::support::Sandbox;

pub struct Client {
    pub sandbox: Sandbox,
    child: Child,
    output: BufReader<ChildStdout>,
    /// The latest for each URI.
    diagnostics: BTreeMap<String, Value>,
    texts: BTreeMap<String, String>,
}

impl Client {
    /// The files lie in a folder whose name needs encoding.
    pub fn start(files: &[(&str, &str)]) -> Client {
        let sandbox = Sandbox::new();
        files.iter().for_each(|(name, text)| sandbox.write(&format!("my café/{name}"), text));
        let mut child = sandbox
            .command(&["lsp"])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        let output = BufReader::new(child.stdout.take().unwrap());
        let mut client =
            Client { sandbox, child, output, diagnostics: BTreeMap::new(), texts: BTreeMap::new() };
        client.request("initialize", json!({"capabilities": {}}));
        client
    }

    pub fn uri(&self, name: &str) -> String {
        format!(
            "file://{}/my%20caf%C3%A9/{name}",
            self.sandbox.path("").canonicalize().unwrap().display()
        )
    }

    pub fn send_bytes(&mut self, bytes: &[u8]) {
        self.child.stdin.as_ref().unwrap().write_all(bytes).unwrap();
    }

    fn send(&mut self, message: Value) {
        let text = message.to_string();
        self.send_bytes(format!("Content-Length: {}\r\n\r\n{text}", text.len()).as_bytes());
    }

    pub fn notify(&mut self, method: &str, params: Value) {
        self.send(json!({"jsonrpc": "2.0", "method": method, "params": params}));
    }

    /// Gives the whole response.
    pub fn request(&mut self, method: &str, params: Value) -> Value {
        self.send(json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params}));
        loop {
            let mut lines = self.output.by_ref().lines().map(Result::unwrap);
            let header = lines.next().zip(lines.next()).expect("the server has ended").0;
            let mut body = vec![0; header["Content-Length: ".len()..].parse().unwrap()];
            self.output.read_exact(&mut body).unwrap();
            let mut message: Value = serde_json::from_slice(&body).unwrap();
            let Some(uri) = message["params"]["uri"].as_str() else { return message };
            self.diagnostics.insert(uri.into(), message["params"]["diagnostics"].take());
        }
    }

    pub fn open(&mut self, name: &str, text: &str) {
        self.texts.insert(name.into(), text.into());
        self.notify(
            "textDocument/didOpen",
            json!({"textDocument": {"uri": self.uri(name), "version": 1, "text": text}}),
        );
    }

    /// Asks about the place in an open file where the `|` stands in `words`.
    pub fn ask(&mut self, method: &str, name: &str, words: &str, mut params: Value) -> Value {
        let text = &self.texts[name];
        let before = &text
            [..text.find(&words.replace('|', "")).expect(words) + words.find('|').unwrap_or(0)];
        let column = before.rsplit('\n').next().unwrap().encode_utf16().count();
        let position = json!({"line": before.matches('\n').count(), "character": column});
        (params["textDocument"], params["range"]) =
            (json!({"uri": self.uri(name)}), json!({"start": position, "end": position}));
        params["position"] = position;
        let mut response = self.request(&format!("textDocument/{method}"), params);
        if response["error"].is_null() {
            response["result"].take()
        } else {
            response["error"].take()
        }
    }

    /// Each as its place and its message.
    pub fn diagnostics(&mut self, name: &str) -> Vec<String> {
        // They are sent before this is answered.
        self.request("textDocument/codeAction", Value::Null);
        let list = self.diagnostics[&self.uri(name)].as_array().unwrap().iter();
        list.map(|it| {
            format!(
                "{} {}",
                place(&it["range"]),
                it["message"].as_str().unwrap().lines().next().unwrap()
            )
        })
        .collect()
    }

    pub fn exit(mut self) -> Option<i32> {
        self.notify("exit", Value::Null);
        self.child.wait().unwrap().code()
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

/// Such as `2:4-9`, counted from 0.
pub fn place(range: &Value) -> String {
    format!(
        "{}:{}-{}",
        range["start"]["line"], range["start"]["character"], range["end"]["character"]
    )
}
