//! `flint new`

use std::path::{Path, PathBuf};
use std::{fs, io};

use super::failure::{Failure, Outcome, Status};
use super::terminal;
use crate::compile::MANIFEST;
use crate::diagnostic::quote;
use crate::project::check_name;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The folder to make, which also names the project
    name: PathBuf,

    /// What to start from
    #[arg(short, long, value_enum, default_value_t)]
    template: Template,
}

#[derive(clap::ValueEnum, Clone, Copy, Default)]
enum Template {
    /// A route and a page
    #[default]
    Minimal,
    /// A task list: a JSON API, a page with a form, a database and tests
    Tasks,
    /// A site with sign-up, login, a guarded page and an upload
    Accounts,
    /// A small site for `flint build --static`
    Static,
}

/// The paths and contents of the files in a folder beside this one.
macro_rules! files {
    ($folder:literal: $($path:literal)*) => {
        &[
            (".gitignore", include_str!("gitignore")),
            (MANIFEST, include_str!(concat!($folder, "/flint.toml"))),
            ("public/icon.svg", include_str!(concat!($folder, "/public/icon.svg"))),
            $(($path, include_str!(concat!($folder, "/", $path)))),*
        ]
    };
}

impl Template {
    fn files(self) -> &'static [(&'static str, &'static str)] {
        match self {
            Template::Minimal => {
                files!("minimal": "pages/index.flint.ui" "routes/hello.fl" "tests/hello.fl")
            }
            Template::Tasks => files!("tasks":
                "migrations/001_tasks.sql" "migrations/001_tasks.postgres.sql" "pages/index.flint.ui"
                "repositories/tasks.fl" "routes/api.fl" "routes/forms.fl" "services/input.fl" "tests/tasks.fl"
                "public/site.css"
            ),
            Template::Accounts => files!("accounts":
                "components/navigation.fl" "migrations/001_users.sql" "migrations/001_users.postgres.sql"
                "pages/index.flint.ui" "pages/signup.flint.ui" "pages/login.flint.ui" "pages/account.flint.ui"
                "public/avatar.svg" "public/site.css" "repositories/users.fl" "routes/account.fl"
                "routes/errors.fl" "services/forms.fl" "tests/accounts.fl"
            ),
            Template::Static => files!("static":
                "components/navigation.fl" "pages/index.flint.ui" "pages/about.flint.ui"
                "pages/notes/first.flint.html" "tests/pages.fl"
            ),
        }
    }
}

pub(super) fn execute(Args { name: folder, template }: &Args) -> Outcome {
    let name = folder.file_name().unwrap_or_default().to_string_lossy();
    check_name(&name).map_err(|error| {
        Failure::new(
            Status::Usage,
            format_args!("`{}` cannot name a project: {error}", quote(&folder.to_string_lossy())),
        )
    })?;
    let failed = |error| Failure::cannot("create", folder, Status::Failed, error);
    // This fails if anything has the name, so nothing of the user's is ever written into.
    fs::create_dir_all(folder.parent().unwrap_or(folder))
        .and_then(|()| fs::create_dir(folder))
        .map_err(failed)?;
    fill(folder, &name, *template)
        .inspect_err(|_| drop(fs::remove_dir_all(folder)))
        .map_err(failed)?;
    terminal::status(
        "Created",
        format_args!("{}; start it there with `flint serve`", folder.display()),
    );
    Ok(())
}

fn fill(folder: &Path, name: &str, template: Template) -> io::Result<()> {
    template.files().iter().try_for_each(|(path, text)| {
        let path = folder.join(path);
        fs::create_dir_all(path.parent().unwrap_or(folder))?;
        fs::write(path, text.replace("project-name", name))
    })
}
