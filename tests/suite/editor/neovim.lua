-- Edits the open page through Neovim's own client, and saves all.
local function session()
  vim.o.hidden = true
  local page = vim.api.nvim_get_current_buf()
  local id = vim.lsp.start_client({ name = "flint", cmd = { vim.env.FLINT, "lsp" }, root_dir = vim.fn.getcwd() })
  vim.lsp.buf_attach_client(page, id)
  local client = vim.lsp.get_client_by_id(id)
  local function wait(condition) assert(vim.wait(60000, condition, 10), debug.traceback()) end
  wait(function() return client.initialized end)
  local function line() return vim.api.nvim_buf_get_lines(page, 1, 2, true)[1] end
  local function ask(method, word, more)
    vim.api.nvim_win_set_cursor(0, { 2, (line():find(word, 1, true)) })
    local params = vim.tbl_extend("force", vim.lsp.util.make_position_params(0, "utf-16"), more or {})
    params.range = { start = params.position, ["end"] = params.position }
    local response = assert(client.request_sync("textDocument/" .. method, params, 60000, page))
    return assert(response.result, vim.inspect(response))
  end

  vim.api.nvim_buf_set_text(page, 1, #line(), 1, #line(), { "<%ncallr r0,time.nwo%>" })
  wait(function() return #vim.diagnostic.get(page) == 1 end)
  assert(vim.diagnostic.get(page)[1].col == line():find("time.nwo", 1, true) - 1)
  vim.lsp.util.apply_workspace_edit(ask("codeAction", "time.nwo")[1].edit, "utf-16")
  wait(function() return #vim.diagnostic.get(page) == 0 end)

  assert(ask("hover", "r0").contents.value:find("r0: int"))
  assert(vim.uri_to_fname(ask("definition", "double")[1].uri):find("my café/lib.fl", 1, true))
  assert(#ask("completion", "time.now") > 100)
  vim.lsp.util.apply_workspace_edit(ask("rename", "double", { newName = "größer" }), "utf-16")
  vim.lsp.util.apply_text_edits(ask("formatting", "call"), page, "utf-16")
  vim.cmd("wall")
end

local succeeded, failure = pcall(session)
io.stderr:write(failure or "")
vim.cmd(succeeded and "quitall!" or "cquit")
