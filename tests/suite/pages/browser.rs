//! Headless Chromium, driven over the DevTools protocol on a pair of pipes.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::MetadataExt;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver};

use serde_json::{Value, json};

use crate::http::client::PATIENCE;
use crate::http::server::eventually;

pub struct Browser {
    child: Child,
    messages: Receiver<Value>,
    session: Value,
    sent: u64,
    /// What the console has shown, and any `alert`.
    complaints: Vec<String>,
    _profile: tempfile::TempDir,
}

impl Browser {
    /// `CHROMIUM` names the program, unless it is `chromium` on the `PATH`.
    pub fn start() -> Browser {
        let profile = tempfile::tempdir().unwrap();
        let is_root = profile.path().metadata().unwrap().uid() == 0;
        let mut child = Command::new("sh")
            .args([
                "-c",
                r#"exec "${CHROMIUM:-chromium}" "$@" 3<&0 4>&1 </dev/null >/dev/null"#,
                "sh",
            ])
            .args([
                "--headless",
                "--disable-gpu",
                "--disable-quic",
                "--no-first-run",
                "--disable-sync",
            ])
            .args(["--disable-background-networking", "--disable-component-update"])
            .args([
                "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
                "--remote-debugging-pipe",
            ])
            .arg(format!("--user-data-dir={}", profile.path().display()))
            .args(is_root.then_some("--no-sandbox"))
            .arg("about:blank")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        let (sender, messages) = mpsc::channel();
        let mut frames =
            BufReader::new(child.stdout.take().unwrap()).split(0).map_while(Result::ok);
        std::thread::spawn(move || {
            frames.try_for_each(|it| sender.send(serde_json::from_slice(&it).unwrap()))
        });
        let mut browser = Browser {
            child,
            messages,
            session: Value::Null,
            sent: 0,
            complaints: Vec::new(),
            _profile: profile,
        };
        let target =
            browser.send("Target.createTarget", json!({"url": "about:blank"}))["targetId"].take();
        let attach = json!({"targetId": target, "flatten": true});
        browser.session = browser.send("Target.attachToTarget", attach)["sessionId"].take();
        for domain in ["Page", "Runtime", "Log"] {
            browser.send(&format!("{domain}.enable"), json!({}));
        }
        browser.resize(1280);
        browser
    }

    /// Gives `null` if the command fails, as it does while a page is being replaced.
    pub fn send(&mut self, method: &str, params: Value) -> Value {
        self.sent += 1;
        let mut command = json!({"id": self.sent, "method": method, "params": params});
        if !self.session.is_null() {
            command["sessionId"] = self.session.clone();
        }
        write!(self.child.stdin.as_ref().unwrap(), "{command}\0").unwrap();
        loop {
            let mut message = self.messages.recv_timeout(PATIENCE).expect("Chromium answers");
            match message["method"].as_str() {
                Some("Page.javascriptDialogOpening") => panic!("a script ran: {message}"),
                Some("Log.entryAdded" | "Runtime.exceptionThrown" | "Runtime.consoleAPICalled")
                    if message["params"]["entry"]["level"] != "verbose" =>
                {
                    self.complaints.push(message.to_string());
                }
                _ if message["id"] == self.sent => return message["result"].take(),
                _ => {}
            }
        }
    }

    pub fn resize(&mut self, width: u32) {
        let metrics =
            json!({"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": false});
        self.send("Emulation.setDeviceMetricsOverride", metrics);
    }

    #[track_caller]
    pub fn open(&mut self, url: &str) {
        self.evaluate("window.isOld = true");
        self.send("Page.navigate", json!({"url": url}));
        self.wait_until("!window.isOld && document.readyState == 'complete'");
    }

    /// In the expression, `$` finds an element by a selector and, if given, by its text.
    fn run(&mut self, expression: &str, by_value: bool) -> Value {
        let find = "(selector, text) => [...document.querySelectorAll(selector)]\
                    .find((node) => text === undefined || node.textContent == text)";
        let expression = format!("(($) => {expression})({find})");
        self.send("Runtime.evaluate", json!({"expression": expression, "returnByValue": by_value}))
            ["result"]
            .take()
    }

    pub fn evaluate(&mut self, expression: &str) -> Value {
        self.run(expression, true)["value"].take()
    }

    #[track_caller]
    pub fn wait_until(&mut self, condition: &str) {
        let came = eventually(|| self.evaluate(&format!("Boolean({condition})")) == true);
        assert!(came, "{condition}, in {}", self.evaluate("document.documentElement.innerText"));
    }

    /// With the mouse, in the middle of the element.
    #[track_caller]
    pub fn click(&mut self, element: &str) {
        let area = self.evaluate(&format!(
            "({element}.scrollIntoView({{block: 'center'}}), {element}.getClientRects()[0].toJSON())"
        ));
        let middle = |start: &str, size: &str| {
            area[start].as_f64().expect(element) + area[size].as_f64().unwrap() / 2.0
        };
        for kind in ["mousePressed", "mouseReleased"] {
            let event = json!({"type": kind, "x": middle("x", "width"), "y": middle("y", "height"), "button": "left", "clickCount": 1});
            self.send("Input.dispatchMouseEvent", event);
        }
    }

    pub fn press(&mut self, key: &str) {
        let keys = [
            ("Tab", 9, ""),
            ("Enter", 13, "\r"),
            ("Escape", 27, ""),
            (" ", 32, " "),
            ("End", 35, ""),
            ("ArrowLeft", 37, ""),
            ("ArrowRight", 39, ""),
        ];
        let (_, code, text) = keys.into_iter().find(|row| row.0 == key).unwrap();
        for kind in ["keyDown", "keyUp"] {
            let event =
                json!({"type": kind, "key": key, "windowsVirtualKeyCode": code, "text": text});
            self.send("Input.dispatchKeyEvent", event);
        }
    }

    pub fn type_text(&mut self, text: &str) {
        self.send("Input.insertText", json!({"text": text}));
    }

    pub fn choose_file(&mut self, element: &str, path: &std::path::Path) {
        let input = self.run(element, false)["objectId"].take();
        self.send("DOM.setFileInputFiles", json!({"objectId": input, "files": [path]}));
    }

    #[track_caller]
    pub fn assert_clean_console(&mut self) {
        self.evaluate("0");
        assert!(self.complaints.is_empty(), "{:#?}", self.complaints);
    }
}

impl Drop for Browser {
    /// Chromium ends when its pipe closes, and takes its helpers with it.
    fn drop(&mut self) {
        drop(self.child.stdin.take());
        if !eventually(|| !matches!(self.child.try_wait(), Ok(None))) {
            let _ = self.child.kill();
        }
    }
}
