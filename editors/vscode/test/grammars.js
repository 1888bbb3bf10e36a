// Tokenises with the library that VS Code uses.
const assert = require("node:assert");
const fs = require("node:fs");
const path = require("node:path");
const { test } = require("node:test");
const oniguruma = require("vscode-oniguruma");
const textmate = require("vscode-textmate");

const { languages, grammars } = require("../package.json").contributes;
const wasm = fs.readFileSync(require.resolve("vscode-oniguruma/release/onig.wasm"));
const registry = new textmate.Registry({
  onigLib: oniguruma.loadWASM(wasm).then(() => oniguruma),
  loadGrammar: async (scope) => grammars.filter((it) => it.scopeName === scope).map((it) => require(`../${it.path}`))[0] ?? null,
});
const languageOf = (name) => languages.find((it) => name.endsWith(it.extensions[0]));

// Each line's pieces, with the innermost scope of each.
async function tokenise(name, text) {
  const grammar = await registry.loadGrammar(grammars.find((it) => it.language === languageOf(name).id).scopeName);
  let stack = textmate.INITIAL;
  const lines = text.split("\n").map((line) => {
    const { tokens, ruleStack } = grammar.tokenizeLine(line, stack);
    stack = ruleStack;
    return tokens.map((it) => [line.slice(it.startIndex, it.endIndex).trim(), it.scopes.at(-1)]).filter(([piece]) => piece);
  });
  assert.equal(stack.depth, 1, `something is left open in ${name}`);
  return lines;
}

const filesBelow = (folder) =>
  fs.readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
    const name = path.join(folder, entry.name);
    return entry.isDirectory() ? filesBelow(name) : [name];
  });

test("each kind of word gets its scope", async () => {
  for (const [name, text, wanted] of [
    ["a.fl", 'größe: ncallr r1, json.at, r15, "a\\n;" ; b', "entity source keyword variable source support source variable source string string constant string string comment"],
    ["a.fl", "  JMP add.end", "keyword variable"],
    ["a.fl", 'route get "/" -> ret', "keyword keyword string string string keyword variable"],
    ["a.fl", "n: data -0x1F", "entity source keyword constant"],
    ["a.flint.ui", "  nav* Home, r1 ; b", "entity string source variable comment"],
    ["a.flint.ui", "title db 1", "variable keyword constant"],
    ["a.flint.html", '@use "a"', "keyword string string string"],
    ["a.flint.html", "<p><% inc r0 ; a %>inc", "text punctuation keyword variable comment punctuation text"],
  ]) {
    const [pieces] = await tokenise(name, text);
    assert.equal(pieces.map(([, scope]) => scope.split(".")[0]).join(" "), wanted, text);
  }
});

test("in the examples and templates, each line of code starts with a word that is known", async () => {
  const files = ["fixtures/examples", "src/cli/new"].flatMap((it) => filesBelow(path.join(__dirname, "../../..", it))).filter(languageOf);
  assert.equal(new Set(files.map(languageOf)).size, 3);
  for (const name of files) {
    for (const [index, pieces] of (await tokenise(name, fs.readFileSync(name, "utf8"))).entries()) {
      const place = `${name}:${index + 1}`;
      assert.doesNotMatch(pieces[0]?.[1] ?? "", /^(source\.|variable\.other\.flint)/, place);
      pieces.forEach(([, scope]) => assert.doesNotMatch(scope, /^invalid/, place));
    }
  }
});
