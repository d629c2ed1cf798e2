//! Flowgraph files: versioned TOML.

use std::io::Read;
use std::ops::Range;
use std::path::Path;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::graph::{Edge, Graph, Node, Origin};
use crate::blocks::FILE_VERSION;
use crate::blocks::registry::{ANY_REDUCER, kind_named};
use crate::error::{About, Result, unknown, usage};
use crate::iq::{is_pipe, open_input};
use crate::job::configure::{METHOD, assign};
use crate::job::steps::default_method;
use crate::ofdm::{Layout, layout};
use crate::reduce::blind::options::{CEILING, PAPR};
use crate::settings::{Domain, Settings};

const LONGEST: u64 = 1 << 20;
const MOST_BLOCKS: usize = 256;
const KEYS: [&str; 4] = ["version", "connections", "layout", "blocks"];

type Item<'a> = Spanned<DeValue<'a>>;

/// A value as the command line would spell it.
fn text(value: &DeValue) -> Result<String> {
    Ok(match value {
        DeValue::String(text) => text.to_string(),
        DeValue::Integer(number) => i64::from_str_radix(number.as_str(), number.radix())
            .map_err(|_| usage!("the number is too large"))?
            .to_string(),
        DeValue::Float(number) => number.as_str().into(),
        DeValue::Boolean(flag) => flag.to_string(),
        // The last comma tells a list of one from a count.
        DeValue::Array(items) if items.is_empty() => ",".into(),
        DeValue::Array(items) => items
            .iter()
            .map(|item| Ok(text(item.get_ref())? + ","))
            .collect::<Result<_>>()?,
        other => return Err(usage!("a {} cannot stand here", other.type_str())),
    })
}

struct File<'a> {
    path: &'a Path,
    source: &'a str,
}

impl File<'_> {
    fn origin(&self, span: Range<usize>) -> Origin {
        let before = self.source.bytes().take(span.start);
        let line = 1 + before.filter(|&byte| byte == b'\n').count();
        Origin(Some(format!("{}, line {line}", self.path.display())))
    }

    fn at<T>(&self, span: Range<usize>, result: Result<T>) -> Result<T> {
        result.map_err(|error| self.origin(span).blame(error))
    }

    fn table<'v>(&self, item: &'v Item<'v>, name: &str) -> Result<&'v DeTable<'v>> {
        self.at(
            item.span(),
            item.get_ref()
                .as_table()
                .ok_or_else(|| usage!("expected a table, as in [{name}]")),
        )
    }

    /// Sets every key of `table` but `type`.
    fn fill(&self, settings: &mut Settings, table: &DeTable) -> Result<()> {
        let mut entries: Vec<_> = table
            .iter()
            .filter(|entry| entry.0.get_ref() != "type")
            .collect();
        entries.sort_by_key(|entry| entry.0.get_ref() != METHOD.param.key);
        for (key, value) in entries {
            let mut value = self.at(key.span(), text(value.get_ref()))?;
            if settings
                .param(key.get_ref())
                .is_some_and(|param| param.domain == Domain::Path)
                && !is_pipe(value.as_ref())
            {
                let folder = self.path.parent().unwrap_or(Path::new(""));
                value = folder.join(value).display().to_string();
            }
            self.at(key.span(), assign(settings, key.get_ref(), &value))?;
        }
        Ok(())
    }

    fn node(
        &self,
        name: &Spanned<std::borrow::Cow<str>>,
        item: &Item,
        layout: Option<&Layout>,
    ) -> Result<Node> {
        let origin = self.origin(name.span());
        let name = name.get_ref().to_string();
        if name.is_empty()
            || name == "layout"
            || !name
                .chars()
                .all(|c| c.is_alphanumeric() || "-_".contains(c))
        {
            return Err(origin.blame(usage!(
                "a block's name is letters, digits, - and _, and not `layout`"
            )));
        }
        let table = self.table(item, "blocks.NAME")?;
        let stated = table
            .get("type")
            .ok_or_else(|| origin.blame(usage!("block `{name}` has no `type`")))?;
        let wanted = self.at(stated.span(), text(stated.get_ref()))?;
        let kind = *self.at(stated.span(), kind_named(&wanted))?;
        let mut settings = kind.signature.defaults();
        if kind.signature.name == ANY_REDUCER.signature.name
            && table.get(METHOD.param.key).is_none()
        {
            // Only a method for any waveform takes a target.
            let has_target = [PAPR.param, CEILING.param]
                .iter()
                .any(|param| table.get(param.key).is_some());
            settings.set(
                METHOD.param.key,
                default_method(layout.filter(|_| !has_target)),
            )?;
        }
        self.fill(&mut settings, table)?;
        Ok(Node {
            name,
            kind,
            settings,
            origin,
        })
    }

    fn connect(&self, graph: &mut Graph, item: &Item) -> Result<()> {
        let origin = self.origin(item.span());
        let chain = item.get_ref().as_str().filter(|chain| chain.contains("->"));
        let chain = chain.ok_or_else(|| {
            origin.blame(usage!(
                "a connection is text, such as \"source -> meter -> sink\""
            ))
        })?;
        let nodes: Vec<usize> = self.at(
            item.span(),
            chain
                .split("->")
                .map(|name| graph.find(name.trim()))
                .collect(),
        )?;
        graph.edges.extend(nodes.windows(2).map(|pair| Edge {
            from: pair[0],
            to: pair[1],
            origin: origin.clone(),
        }));
        Ok(())
    }

    fn graph(&self) -> Result<Graph> {
        let root = DeTable::parse(self.source).map_err(|error| {
            self.origin(error.span().unwrap_or(0..0))
                .blame(usage!("{}", error.message()))
        })?;
        let root = root.get_ref();
        let missing = |key: &str, example: &str| {
            usage!("{}: `{key}` is missing; {example}", self.path.display())
        };
        if let Some(version) = root
            .get("version")
            .filter(|version| text(version.get_ref()) != Ok(FILE_VERSION.to_string()))
        {
            return self.at(
                version.span(),
                Err(usage!("this release reads `version` {FILE_VERSION}; a later file needs a later lowcrest")),
            );
        }
        if let Some(key) = root
            .keys()
            .find(|key| !KEYS.contains(&key.get_ref().as_ref()))
        {
            return self.at(key.span(), Err(unknown("key", key.get_ref(), KEYS)));
        }
        root.get("version")
            .ok_or_else(|| missing("version", "start the file with `version = 1`"))?;
        let mut graph = Graph {
            file: Some(self.path.into()),
            ..Graph::default()
        };
        if let Some(item) = root.get("layout") {
            graph.layout_origin = self.origin(item.span());
            self.fill(
                graph.layout.insert(Settings::new(layout::PARAMS)),
                self.table(item, "layout")?,
            )?;
        }
        let blocks = self.table(
            root.get("blocks")
                .ok_or_else(|| missing("blocks", "each is a table [blocks.NAME]"))?,
            "blocks.NAME",
        )?;
        if !(1..=MOST_BLOCKS).contains(&blocks.len()) {
            return Err(usage!(
                "{}: a flowgraph has from 1 to {MOST_BLOCKS} blocks",
                self.path.display()
            ));
        }
        let layout = graph
            .layout
            .as_ref()
            .and_then(|settings| Layout::new(settings).ok());
        graph.nodes = blocks
            .iter()
            .map(|(name, item)| self.node(name, item, layout.as_ref()))
            .collect::<Result<_>>()?;
        let connections = root
            .get("connections")
            .ok_or_else(|| missing("connections", "put the list before the first table"))?;
        match connections.get_ref().as_array() {
            Some(chains) => chains
                .iter()
                .try_for_each(|chain| self.connect(&mut graph, chain))?,
            None => self.connect(&mut graph, connections)?,
        }
        Ok(graph)
    }
}

impl Graph {
    pub fn load(path: &Path) -> Result<Self> {
        let mut bytes = Vec::new();
        open_input(path)?
            .0
            .take(LONGEST + 1)
            .read_to_end(&mut bytes)
            .about(path.display())?;
        if bytes.len() as u64 > LONGEST {
            return Err(usage!(
                "{}: a flowgraph file is at most 1 MiB",
                path.display()
            ));
        }
        let source = crate::text::decode(&bytes)
            .about(path.display())?
            .replace("\r\n", "\n")
            .replace('\r', "\n");
        File {
            path,
            source: &source,
        }
        .graph()
    }
}
