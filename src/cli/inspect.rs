//! `flint inspect`

use std::fmt::{self, Display};
use std::path::PathBuf;

use serde_json::json;

use super::failure::Outcome;
use super::input::SourceArgs;
use super::terminal;
use crate::diagnostic::printable;
use crate::image::format::Module;
use crate::image::{Image, LabelValue};
use crate::units::Size;

#[derive(clap::Args)]
pub(super) struct Args {
    /// A .flb image or an executable, or a source file or project to compile in memory
    #[arg(value_name = "IMAGE", default_value = ".")]
    path: PathBuf,

    /// Print JSON
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    sources: SourceArgs,
}

pub(super) fn execute(args: &Args) -> Outcome {
    let image = args.sources.load(&args.path)?.image;
    if args.json {
        terminal::print(format_args!("{:#}\n", image_json(&image)))
    } else {
        terminal::print(Summary(&image))
    }
}

fn hex(hash: [u8; 32]) -> String {
    blake3::Hash::from(hash).to_string()
}

fn kind_and_address(value: LabelValue) -> (&'static str, u32) {
    match value {
        LabelValue::Code(address) => ("code", address.0),
        LabelValue::Data(cell) => ("data", cell),
    }
}

fn line_table_bytes(module: &Module<'_>) -> usize {
    module.files.iter().map(|file| file.lines.len()).sum()
}

fn image_json(image: &Image) -> serde_json::Value {
    let project = image.project();
    json!({
        "format_version": image.format_version(),
        "content_hash": image.content_hash().to_string(),
        "bytes": image.as_bytes().len(),
        "project": Some(&project.name).filter(|name| !name.is_empty()),
        "limits": project.limits,
        "migrations": project.migrations.iter().map(|file| &file.file_name).collect::<Vec<_>>(),
        "site": image.site(),
        "public": image.public_files().iter().map(|file| &file.path).collect::<Vec<_>>(),
        "natives": image.natives(),
        "modules": image.modules().iter().map(module_json).collect::<Vec<_>>(),
    })
}

fn module_json(module: &Module<'_>) -> serde_json::Value {
    let sources = module.files.iter().map(|file| {
        let id = &file.info.id;
        let project = Some(&id.project).filter(|name| !name.is_empty());
        json!({"path": id.path, "project": project, "hash": hex(file.info.hash)})
    });
    let labels = module.global_labels().map(|(name, value)| {
        let (kind, address) = kind_and_address(value);
        json!({"name": name, "kind": kind, "address": address})
    });
    let routes = module.routes().map(|(_, route)| {
        json!({"method": route.method.name(), "path": route.path, "address": route.handler})
    });
    json!({
        "name": module.name(),
        "instructions": module.words().len(),
        "strings": module.strings.len(),
        "string_bytes": module.strings.bytes.len(),
        "line_table_bytes": line_table_bytes(module),
        "cells": module.cell_count(),
        "sources": sources.collect::<Vec<_>>(),
        "labels": labels.collect::<Vec<_>>(),
        "routes": routes.collect::<Vec<_>>(),
    })
}

struct Summary<'a>(&'a Image);

/// Writes a heading, and its values one below another.
fn rows<T: Display>(
    f: &mut fmt::Formatter<'_>,
    heading: &str,
    values: impl IntoIterator<Item = T>,
) -> fmt::Result {
    let headings = std::iter::once(heading).chain(std::iter::repeat(""));
    headings.zip(values).try_for_each(|(heading, value)| {
        writeln!(f, "{heading:<16}{}", printable(&value.to_string()))
    })
}

impl Display for Summary<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (image, project) = (self.0, self.0.project());
        rows(f, "format version", [image.format_version()])?;
        rows(f, "content hash", [image.content_hash()])?;
        rows(f, "size", [Size(image.as_bytes().len() as u64)])?;
        rows(f, "project", Some(&project.name).filter(|name| !name.is_empty()))?;
        rows(f, "migrations", project.migrations.iter().map(|file| &file.file_name))?;
        let public = image.public_files().iter();
        rows(
            f,
            "public files",
            public.map(|it| format!("{} ({})", it.path, Size(it.content.len() as u64))),
        )?;
        rows(f, "natives", image.natives())?;
        image.modules().iter().try_for_each(|module| write_module(f, module))
    }
}

fn write_module(f: &mut fmt::Formatter<'_>, module: &Module<'_>) -> fmt::Result {
    let size = |bytes: usize| Size(bytes as u64);
    writeln!(f)?;
    rows(f, "module", [module.name()])?;
    rows(f, "  instructions", [format!("{} ({})", module.words().len(), size(module.code.len()))])?;
    rows(
        f,
        "  strings",
        [format!("{} ({})", module.strings.len(), size(module.strings.bytes.len()))],
    )?;
    rows(f, "  memory cells", [module.cell_count()])?;
    rows(f, "  line table", [size(line_table_bytes(module))])?;
    let sources = module
        .files
        .iter()
        .map(|file| format!("{}  {}", &hex(file.info.hash)[..12], file.info.id.path));
    rows(f, "  sources", sources)?;
    let labels = module.global_labels().map(|(name, value)| {
        let (kind, address) = kind_and_address(value);
        format!("{kind} {address:<7} {name}")
    });
    rows(f, "  labels", labels)?;
    let routes = module
        .routes()
        .map(|(_, route)| format!("{:<7} {} -> {}", route.method, route.path, route.handler));
    rows(f, "  routes", routes)
}
