//! The table of UI controls. The page grammar and the `ui.*` natives both derive from it.

/// How an argument is written into the markup. Every kind is escaped.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Kind {
    Text,
    /// Text that may be left out.
    Optional,
    /// Text. The command takes any number, and makes a table's row with one call for each.
    Cell,
    /// A number that the browser reads.
    Number,
    /// The address of a link or of a form's handler.
    Url,
    /// The address of an image.
    Source,
    /// One of these words. Anything else counts as the first.
    Choice(&'static [&'static str]),
    /// As `Choice`, and it may be left out.
    Style(&'static [&'static str]),
    /// `true` for 1, and otherwise `false`.
    Flag,
    /// What a field is filled with. It may be left out, or be `null`.
    FieldValue,
    /// A field's error message. There is none if it is left out, or is a value that `jz` jumps on.
    FieldError,
    /// Whether a checkbox or radio button is checked. It is if this argument equals the control's
    /// value, is an array that holds the value, or is `true`.
    Chosen,
}

impl Kind {
    pub fn is_optional(self) -> bool {
        self.is_state() || matches!(self, Optional | Style(_))
    }

    /// Whether a page's bare `0x10` is a number here, and not text.
    pub fn takes_number(self) -> bool {
        matches!(self, Number | Flag | FieldError)
    }

    /// Whether the argument gives a form field's state. There, a page's bare `null`, `true` and
    /// `false` are JSON, and not text.
    pub fn is_state(self) -> bool {
        matches!(self, FieldValue | FieldError | Chosen)
    }
}

#[derive(Debug)]
pub(crate) struct Control {
    pub name: &'static str,
    pub native: &'static str,
    /// What a page's `.render` section calls it.
    pub commands: &'static [&'static str],
    /// The names of the blocks that the command may stand in. Empty for anywhere.
    pub inside: &'static [&'static str],
    pub parameters: &'static [(&'static str, Kind)],
    /// `{0}` stands for the first argument, and `[0|…]` for markup that is written only if that is
    /// given. `{@}` stands for the icon, the styles and the script, `{l}` for the language, and
    /// `{n}` for the class of a number.
    pub html: &'static str,
    /// A block's closing native, and its markup.
    pub end: Option<(&'static str, &'static str)>,
}

impl Control {
    /// The rows of a command, which may be in any letter case.
    pub fn spelled(command: &str) -> impl Iterator<Item = &'static Control> {
        CONTROLS.iter().filter(|row| row.commands.iter().any(|it| it.eq_ignore_ascii_case(command)))
    }

    pub fn fits_in(&self, parent: &str) -> bool {
        self.inside.is_empty() || self.inside.contains(&parent)
    }

    /// The row that a command means inside these blocks, of which the innermost is last.
    ///
    /// A misplaced command gets its row for the nearest block that has one, or else its first.
    pub fn meant<'b>(
        command: &str,
        blocks: impl DoubleEndedIterator<Item = &'b str>,
    ) -> Option<&'static Control> {
        /// Keeps the search short in a page that is absurdly deep.
        const REACH: usize = 16;
        let row_for = |parent| Control::spelled(command).find(|row| row.fits_in(parent));
        let mut parents = blocks.rev().take(REACH).chain([""]);
        parents.find_map(row_for).or_else(|| Control::spelled(command).next())
    }

    /// Such as `block title, [subtitle]`.
    pub fn usage(&self, command: &str) -> String {
        let parameter = |(name, kind): &(&str, Kind)| match kind.is_optional() {
            true => format!("[{name}]"),
            false => (*name).to_owned(),
        };
        let parameters: Vec<String> = self.parameters.iter().map(parameter).collect();
        format!("{command} {}", parameters.join(", ")).trim_end().to_owned()
    }

    pub fn required(&self) -> usize {
        self.parameters.iter().filter(|(_, kind)| !kind.is_optional()).count()
    }

    pub fn is_cell(&self) -> bool {
        matches!(self.parameters, [(_, Kind::Cell)])
    }
}

macro_rules! controls {
    (@kind) => { Kind::Text };
    (@kind $kind:expr) => { $kind };
    (@end $name:ident) => { None };
    (@end $name:ident $html:literal) => { Some((concat!("ui.", stringify!($name), "_end"), $html)) };
    ($(
        $name:ident ($($parameter:ident $(: $kind:expr)?),*) $($command:literal)* $(in $($parent:ident)+)?
            => $html:literal $(.. $end:literal)?;
    )*) => {
        /// A command may have several rows, for different blocks.
        pub(crate) const CONTROLS: &[Control] = &[$(Control {
            name: stringify!($name),
            native: concat!("ui.", stringify!($name)),
            commands: &[$($command),*],
            inside: &[$($(stringify!($parent)),+)?],
            parameters: &[$((stringify!($parameter), controls!(@kind $($kind)?))),*],
            html: $html,
            end: controls!(@end $name $($end)?),
        }),*];
    };
}

use Kind::{
    Cell, Choice, Chosen, FieldError, FieldValue, Flag, Number, Optional, Source, Style, Url,
};

/// A native that lets the next control's URL pass as it is. A page calls it for its own literals.
pub(crate) const OWN_URL: &str = "ui.own_url";

// native(parameters) "command" in parents => markup .. a block's closing markup;
controls! {
    window(title) "window" => r#"<!doctype html><html{l}><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1"><title>{0}</title>{@}</head><body><header class="masthead"><h1>{0}</h1></header>"# .. "</body></html>\n";
    layout() "layout" => r#"<div class="layout">"# .. "</div>";
    sidebar() "sidebar" => "<aside>" .. "</aside>";
    main() "main" => "<main>" .. "</main>";
    card(title) "card" => r#"<article class="card"><h3>{0}</h3>"# .. "</article>";
    section(title, subtitle: Optional) "block" => r#"<section class="block"><header><h2>{0}</h2><p>{1}</p></header>"# .. "</section>";
    column() "col" => r#"<div class="column">"# .. "</div>";
    toolbar() "toolbar" => r#"<div class="toolbar">"# .. "</div>";
    action_bar() "action_bar" => r#"<div class="toolbar actions">"# .. "</div>";
    footer(text: Optional) "footer" => "<footer><p>{0}</p>" .. "</footer>";

    menu(title) "menu" => r#"<nav class="menu" aria-label="{0}"><h2>{0}</h2>"# .. "</nav>";
    menu_item(label, href: Url) "item" "nav" in menu => r#"<a href="{1}">{0}</a>"#;
    menu_active(label, href: Url) "active" "nav*" in menu => r#"<a href="{1}" aria-current="page">{0}</a>"#;
    navbar() "navbar" => r#"<nav class="navbar">"# .. "</nav>";
    nav_item(label, href: Url) "nav" "nav*" => r#"<a class="nav" href="{1}">{0}</a>"#;
    breadcrumb() "breadcrumb" => r#"<nav class="breadcrumb" aria-label="Breadcrumb">"# .. "</nav>";
    breadcrumb_item(label, href: Url) "crumb" in breadcrumb => r#"<a href="{1}">{0}</a>"#;
    pagination() "pagination" => r#"<nav class="pagination" aria-label="Pages">"# .. "</nav>";
    page_item(label, href: Url) "page" in pagination => r#"<a href="{1}">{0}</a>"#;
    page_current(label) "current" in pagination => r#"<span aria-current="page">{0}</span>"#;

    list() "list" => "<ul>" .. "</ul>";
    list_item(text) "li" in list => "<li>{0}</li>";
    ol() "ol" => "<ol>" .. "</ol>";
    ol_item(text) "li" in ol => "<li>{0}</li>";
    tree() "tree" => r#"<ul class="tree">"# .. "</ul>";
    tree_item(label, href: Url) "item" in tree tree_group => r#"<li><a href="{1}">{0}</a></li>"#;
    tree_group(label) "group" in tree tree_group => "<li><details open><summary>{0}</summary><ul>" .. "</ul></details></li>";
    steps() "steps" => r#"<ol class="steps">"# .. "</ol>";
    step(label, active: Flag) "step" in steps => r#"<li aria-current="{1}">{0}</li>"#;

    table() "table" => r#"<div class="table"><table>"# .. "</table></div>";
    tfoot() "tfoot" in table => "<tfoot>" .. "</tfoot>";
    caption(text) "caption" in table tfoot => "<caption>{0}</caption>";
    tr() => "<tr>" .. "</tr>";
    th(cell: Cell) "head" in table tfoot => "<th>{0}</th>";
    td(cell: Cell) "row" in table tfoot => r#"<td{n}>{0}</td>"#;
    row() "row" => r#"<div class="row">"# .. "</div>";

    tabs() "tabs" => r#"<div class="tabs"><div role="tablist">"# .. "</div></div>";
    tab(label, id) "tab" in tabs => r#"<button type="button" role="tab" data-panel="{1}">{0}</button>"#;
    tabs_body() "tabs_body" in tabs => r#"</div><div class="panels">"#;
    tab_panel(id) "panel" in tabs_body => r#"<section role="tabpanel" tabindex="0" data-panel="{0}">"# .. "</section>";
    accordion() "accordion" => r#"<div class="accordion">"# .. "</div>";
    accordion_item(title) "item" in accordion => "<details><summary>{0}</summary><div>" .. "</div></details>";

    title(text) "title" => r#"<h2 class="title">{0}</h2>"#;
    text(text) "text" => "<p>{0}</p>";
    field(label, value) "field" => r#"<dl class="field"><dt>{0}</dt><dd>{1}</dd></dl>"#;
    stat(label, value) "stat" => r#"<dl class="stat"><dt>{0}</dt><dd>{1}</dd></dl>"#;
    badge(text) "badge" => r#"<span class="badge">{0}</span>"#;
    code(text) "code" => "<pre><code>{0}</code></pre>";
    kbd(text) "kbd" => "<kbd>{0}</kbd>";
    empty(text) "empty" => r#"<p class="empty">{0}</p>"#;
    divider() "divider" => "<hr>";
    link(label, href: Url) "link" => r#"<a href="{1}">{0}</a>"#;
    button(label, href: Url, kind: Style(&["plain", "primary", "danger"])) "btn" => r#"<a class="button[2| {2}]" href="{1}">{0}</a>"#;
    image(src: Source, alt) "image" => r#"<img src="{0}" alt="{1}">"#;
    progress(value: Number, max: Number) "progress" => r#"<progress value="{0}" max="{1}">{0} / {1}</progress>"#;
    meter(value: Number, max: Number) "meter" => r#"<meter value="{0}" max="{1}">{0} / {1}</meter>"#;
    alert(kind: Choice(&["info", "success", "warning", "error"]), message) "alert" => r#"<p class="alert {0}" role="status">{1}</p>"#;
    status(label, kind: Choice(&["offline", "online", "busy", "away"])) "status" => r#"<span class="status {1}"><i role="img" aria-label="{1}" title="{1}"></i>{0}</span>"#;

    form(method: Choice(&["post", "get"]), action: Url) "form" => r#"<form method="{0}" action="{1}">"# .. "</form>";
    fieldset(legend) "fieldset" => "<fieldset><legend>{0}</legend>" .. "</fieldset>";
    select(label, name, value: FieldValue, error: FieldError) "select" => r#"<label><span>{0}</span>[3|<em class="problem">{3}</em>]<select name="{1}"[2| data-value="{2}"][3| aria-invalid="true"]>"# .. "</select></label>";
    option(label, value) "option" in select => r#"<option value="{1}">{0}</option>"#;
    input(label, name, value: FieldValue, error: FieldError) "input" => r#"<label><span>{0}</span>[3|<em class="problem">{3}</em>]<input type="text" name="{1}"[2| value="{2}"][3| aria-invalid="true"]></label>"#;
    password(label, name, value: FieldValue, error: FieldError) "password" => r#"<label><span>{0}</span>[3|<em class="problem">{3}</em>]<input type="password" name="{1}"[2| value="{2}"][3| aria-invalid="true"]></label>"#;
    number(label, name, value: FieldValue, error: FieldError) "number" => r#"<label><span>{0}</span>[3|<em class="problem">{3}</em>]<input type="number" step="any" name="{1}"[2| value="{2}"][3| aria-invalid="true"]></label>"#;
    file(label, name, value: FieldValue, error: FieldError) "file" => r#"<label><span>{0}</span>[3|<em class="problem">{3}</em>]<input type="file" name="{1}"[3| aria-invalid="true"]></label>"#;
    textarea(label, name, value: FieldValue, error: FieldError) "textarea" => r#"<label><span>{0}</span>[3|<em class="problem">{3}</em>]<textarea name="{1}"[3| aria-invalid="true"] rows="3">[2|{2}]</textarea></label>"#;
    checkbox(label, name, value, chosen: Chosen, error: FieldError) "checkbox" => r#"<label class="choice"><input type="checkbox" name="{1}" value="{2}"[3| checked][4| aria-invalid="true"]>{0}[4|<em class="problem">{4}</em>]</label>"#;
    radio(label, name, value, chosen: Chosen, error: FieldError) "radio" => r#"<label class="choice"><input type="radio" name="{1}" value="{2}"[3| checked][4| aria-invalid="true"]>{0}[4|<em class="problem">{4}</em>]</label>"#;
    hidden(name, value) "hidden" => r#"<input type="hidden" name="{0}" value="{1}">"#;
    submit(label, kind: Style(&["primary", "plain", "danger"])) "submit" => r#"<button type="submit" class="{1}">{0}</button>"#;

    dialog(id, title) "dialog" => r#"<dialog id="{0}" aria-label="{1}"><header><h2>{1}</h2><button type="button" class="close" aria-label="Close" data-close>×</button></header>"# .. "</dialog>";
    dialog_trigger(label, id) "dialog_trigger" => r#"<button type="button" aria-haspopup="dialog" data-open="{1}">{0}</button>"#;
    dialog_alert(id, title, message) "dialog_alert" => r#"<dialog id="{0}" role="alertdialog" aria-label="{1}"><h2>{1}</h2><p>{2}</p><div class="toolbar actions"><button type="button" class="primary" data-close>OK</button></div></dialog>"#;
    dialog_confirm(id, title, message, href: Url) "dialog_confirm" => r#"<dialog id="{0}" role="alertdialog" aria-label="{1}"><h2>{1}</h2><p>{2}</p><div class="toolbar actions"><button type="button" data-close>Cancel</button><a class="button primary" href="{3}">Confirm</a></div></dialog>"#;
    dialog_prompt(id, title, label, name, action: Url) "dialog_prompt" => r#"<dialog id="{0}" aria-label="{1}"><h2>{1}</h2><form method="post" action="{4}"><label><span>{2}</span><input type="text" name="{3}"></label><div class="toolbar actions"><button type="button" data-close>Cancel</button><button type="submit" class="primary">OK</button></div></form></dialog>"#;
}
