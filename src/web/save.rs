//! The running flowgraph, with its present settings, as a flowgraph file.

use toml::{Table, Value};

use super::diagram::Diagram;
use crate::blocks::FILE_VERSION;
use crate::blocks::host::signature::Role;
use crate::error::{Result, failed};
use crate::sync::lock;

use crate::settings::{Domain, Settings};

fn entries(settings: &Settings) -> impl Iterator<Item = (String, Value)> {
    settings.given().map(|(param, value)| {
        let text = &*value.to_string();
        let value = match param.domain {
            Domain::Int(..) | Domain::Float(..) | Domain::Flag => text.parse().ok(),
            // The file may be saved anywhere.
            Domain::Path if text != "-" => std::path::absolute(text)
                .ok()
                .map(|path| path.display().to_string().into()),
            _ => None,
        };
        (param.key.into(), value.unwrap_or(text.into()))
    })
}

pub fn flowgraph(ui: &Diagram) -> Result<String> {
    let connections: Vec<String> = ui
        .edges
        .iter()
        .map(|&(from, to)| format!("{} -> {}", ui.blocks[from].0, ui.blocks[to].0))
        .collect();
    let mut file = Table::from_iter([
        ("version".into(), FILE_VERSION.into()),
        ("connections".into(), connections.into()),
    ]);
    let mut blocks = Table::new();
    for (name, monitor) in &ui.blocks {
        let shared = &monitor
            .as_ref()
            .filter(|monitor| monitor.0.signature.role != Role::Custom)
            .ok_or_else(|| {
                failed!(
                    "`{name}` is not one of lowcrest's blocks, so no flowgraph file can hold it"
                )
            })?
            .0;
        let kind = ("type".into(), shared.signature.name.into());
        blocks.insert(
            name.clone(),
            Table::from_iter(std::iter::once(kind).chain(entries(&lock(&shared.settings)))).into(),
        );
        file.extend(shared.layout.iter().map(|layout| {
            (
                "layout".into(),
                Table::from_iter(entries(&layout.settings)).into(),
            )
        }));
    }
    file.insert("blocks".into(), blocks.into());
    toml::to_string_pretty(&file).map_err(|error| failed!("{error}"))
}
