//! One self-contained HTML page.

use super::table;
use crate::error::Result;
use crate::notice::{Host, Notice, warnings};
use crate::plot::{Chart, small_svg};

const STYLE: &str = "body{font:16px/1.5 system-ui,sans-serif;color:#1c2228;background:#fff;max-width:1100px;margin:2em auto;padding:0 1em}\
h1{font-size:1.4em}h1,p{overflow-wrap:anywhere}div{overflow-x:auto}table{border-collapse:collapse;margin:1em 0;font-variant-numeric:tabular-nums}\
td{padding:.2em 0 .2em min(1.6em,2vw);border-bottom:1px solid #dde;text-align:right}td:first-child{text-align:left;padding-left:0;min-width:7em;overflow-wrap:anywhere}\
section{display:grid;gap:1em;grid-template-columns:repeat(auto-fill,minmax(min(100%,420px),1fr))}svg{width:100%;max-width:560px;height:auto}small{color:#556}\
@media(max-width:500px){table{font-size:13px}}";

/// A report for people, as text or as a page.
#[derive(Debug, Default)]
pub struct Page {
    pub title: String,
    pub tables: Vec<Vec<Vec<String>>>,
    pub remarks: Vec<String>,
    pub notices: Vec<Notice>,
    pub charts: Vec<Chart>,
}

/// The notices, with the command's names for the options.
pub fn for_command(notices: &[Notice]) -> Vec<Notice> {
    let worded = |notice: &Notice| notice.worded(Host::Command);
    notices.iter().map(worded).collect()
}

/// The last part of a path, for a title.
pub fn file_name(path: &std::path::Path) -> String {
    path.file_name()
        .unwrap_or(path.as_os_str())
        .to_string_lossy()
        .into_owned()
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}

fn wrap(tag: &str, inside: impl IntoIterator<Item = String>) -> String {
    inside
        .into_iter()
        .map(|html| format!("<{tag}>{html}</{tag}>"))
        .collect()
}

impl Page {
    /// The tables and remarks.
    pub fn text(&self) -> String {
        let tables: Vec<String> = self.tables.iter().map(|rows| table::text(rows)).collect();
        let mut text = tables.join("\n");
        text.extend(self.remarks.iter().map(|remark| format!("{remark}\n")));
        text
    }

    pub fn html(&self) -> Result<String> {
        let row = |row: &Vec<String>| wrap("td", row.iter().map(|cell| escape(cell)));
        let tables = wrap(
            "div",
            self.tables
                .iter()
                .map(|rows| wrap("table", [wrap("tr", rows.iter().map(row))])),
        );
        let warnings = warnings(&self.notices)
            .into_iter()
            .map(|warning| format!("<strong>Warning:</strong> {}", escape(&warning)));
        let remarks = wrap(
            "p",
            self.remarks
                .iter()
                .map(|remark| escape(remark))
                .chain(warnings),
        );
        let charts = self
            .charts
            .iter()
            .map(small_svg)
            .collect::<Result<String>>()?;
        let title = escape(&self.title);
        let version = env!("CARGO_PKG_VERSION");
        Ok(format!(
            "<!doctype html>\n<html lang=\"en\"><meta charset=\"utf-8\"><meta name=\"viewport\" content=\"width=device-width,initial-scale=1\">\
             <title>{title}</title><style>{STYLE}</style>\n<h1>{title}</h1>\n{remarks}\n{tables}\n<section>{charts}</section>\n\
             <p><small>lowcrest {version}. Peaks are those of the continuous envelope. The mean is taken while the signal is on.</small></p></html>\n"
        ))
    }
}
