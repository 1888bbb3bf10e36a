//! The language server: the protocol's life cycle, and which feature answers each request.

mod completion;
mod diagnostics;
mod document;
mod help;
mod names;
mod navigation;
mod outline;
mod refusal;
mod semantic_tokens;
mod transport;
mod workspace;

use std::io::{self, BufRead, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};

use diagnostics::Published;
use lsp_server::{Message, Notification, Request, Response};
use refusal::Refusal;
use serde_json::{Value, json};
use workspace::{Cursor, Workspace};

use crate::isa::signature::Signatures;

#[derive(PartialEq)]
enum Phase {
    New,
    Running,
    ShutDown,
}

struct Server<W> {
    workspace: Workspace,
    published: Published,
    phase: Phase,
    /// Whether something has changed since the diagnostics were last sent.
    is_stale: bool,
    output: W,
}

/// Serves until the client leaves. Returns whether it sent `shutdown` first.
pub(crate) fn serve(
    input: impl BufRead + Send + 'static,
    output: impl Write,
    signatures: Signatures,
) -> io::Result<bool> {
    let messages = transport::messages(input)?;
    let (workspace, published) = (Workspace::new(signatures), Published::default());
    let mut server = Server { workspace, published, phase: Phase::New, is_stale: false, output };
    loop {
        // Diagnostics are published only when no message is waiting, so a burst of edits is checked
        // once.
        let message = match messages.try_recv() {
            Ok(message) => Some(message),
            Err(_) => server.publish().map(|()| messages.recv().ok())?,
        };
        match message {
            Some(Message::Notification(it)) if it.method != "exit" => server.notice(&it),
            Some(Message::Request(request)) => server.respond(request)?,
            Some(Message::Response(_)) => {}
            Some(Message::Notification(_)) | None => return Ok(server.phase == Phase::ShutDown),
        }
    }
}

fn capabilities() -> Value {
    json!({
        "textDocumentSync": {"openClose": true, "change": 2, "save": true},
        "codeActionProvider": true,
        "completionProvider": {"triggerCharacters": ["."]},
        "definitionProvider": true,
        "documentFormattingProvider": true,
        "documentSymbolProvider": true,
        "hoverProvider": true,
        "referencesProvider": true,
        "renameProvider": {"prepareProvider": true},
        "semanticTokensProvider": {"legend": semantic_tokens::legend(), "full": true},
        "signatureHelpProvider": {"triggerCharacters": [" ", ","]},
    })
}

impl<W: Write> Server<W> {
    fn notice(&mut self, Notification { method, params }: &Notification) {
        self.is_stale |= match method.as_str() {
            _ if self.phase != Phase::Running => false,
            "textDocument/didOpen" => self.workspace.open(params).is_some(),
            "textDocument/didChange" => self.workspace.change(params).is_some(),
            "textDocument/didClose" => self.workspace.close(params).is_some(),
            "textDocument/didSave" | "workspace/didChangeWatchedFiles" => true,
            _ => false,
        };
    }

    fn publish(&mut self) -> io::Result<()> {
        if !std::mem::take(&mut self.is_stale) {
            return Ok(());
        }
        let updates = catch_unwind(AssertUnwindSafe(|| self.published.update(&self.workspace)));
        updates.unwrap_or_default().into_iter().try_for_each(|params| {
            let method = "textDocument/publishDiagnostics".into();
            Message::from(Notification { method, params }).write(&mut self.output)
        })
    }

    fn respond(&mut self, Request { id, method, params }: Request) -> io::Result<()> {
        if matches!(&*method, "textDocument/codeAction" | "shutdown") {
            self.publish()?;
        }
        let outcome = catch_unwind(AssertUnwindSafe(|| self.answer(&method, &params)));
        let response = match outcome.unwrap_or(Err(Refusal::Panic)) {
            Ok(result) => Response { id, response_result: Ok(result) },
            Err(refusal) => Response::new_err(id, refusal.code() as i32, refusal.to_string()),
        };
        Message::from(response).write(&mut self.output)
    }

    fn answer(&mut self, method: &str, params: &Value) -> Result<Value, Refusal> {
        let workspace = &self.workspace;
        let document = || workspace.document(params).ok_or(Refusal::Parameters);
        let cursor = || {
            let offset = document()?.offset(&params["position"]).ok_or(Refusal::Parameters)?;
            Ok::<_, Refusal>(Cursor { workspace, document: document()?, offset })
        };
        Ok(match method {
            _ if self.phase == Phase::ShutDown => return Err(Refusal::ShutDown),
            "initialize" => {
                self.phase = Phase::Running;
                json!({"capabilities": capabilities(), "serverInfo": {"name": "flint", "version": env!("CARGO_PKG_VERSION")}})
            }
            _ if self.phase == Phase::New => return Err(Refusal::NotInitialized),
            "shutdown" => {
                self.phase = Phase::ShutDown;
                Value::Null
            }
            "textDocument/codeAction" => self.published.fixes(document()?, &params["range"]),
            "textDocument/completion" => completion::complete(cursor()?).into(),
            "textDocument/definition" => navigation::definition(cursor()?).into(),
            "textDocument/documentSymbol" => outline::symbols(document()?).into(),
            "textDocument/formatting" => document()?.formatting().into(),
            "textDocument/hover" => help::hover(cursor()?).into(),
            "textDocument/prepareRename" => navigation::renamable(cursor()?).into(),
            "textDocument/references" => {
                navigation::references(cursor()?, params["context"]["includeDeclaration"] != false)
                    .into()
            }
            "textDocument/rename" => navigation::rename(
                cursor()?,
                params["newName"].as_str().ok_or(Refusal::Parameters)?,
            )?,
            "textDocument/semanticTokens/full" => semantic_tokens::of(document()?),
            "textDocument/signatureHelp" => help::signature(cursor()?).into(),
            _ => return Err(Refusal::Method),
        })
    }
}
