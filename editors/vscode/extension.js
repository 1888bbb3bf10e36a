const { workspace } = require("vscode");
const { LanguageClient } = require("vscode-languageclient/node");

let client;

exports.activate = () => {
  const command = workspace.getConfiguration("flint").get("path");
  const languages = ["flint", "flint-ui", "flint-html"];
  client = new LanguageClient("flint", "Flint", { command, args: ["lsp"] }, {
    documentSelector: languages.flatMap((language) => ["file", "untitled"].map((scheme) => ({ language, scheme }))),
    synchronize: { fileEvents: workspace.createFileSystemWatcher("**/{*.fl,*.flb,*.flint.*,*.sql,flint.toml}") },
  });
  return client.start();
};

exports.deactivate = () => client?.stop();
