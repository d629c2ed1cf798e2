//! What the user should know about a run, in a form that each host words in its own option names.

use std::collections::BTreeMap;
use std::fmt::{self, Display};

use serde::ser::{Serialize, SerializeMap, Serializer};
use serde_json::{Value, json};

/// A true peak this far over what was asked for has missed it.
pub const MISS_DB: f64 = 0.15;

/// A way to use lowcrest. Each spells the options in its own way.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Host {
    /// Fields of the options, as in `papr_db: 7`.
    #[default]
    Rust,
    /// Flags, as in `--papr 7`.
    Command,
    /// Keys of a block, as in `papr-db = 7`.
    Flowgraph,
    /// Keywords, as in `papr=7`.
    Python,
}

/// The options whose flag or field is not spelt as their key is: the key, the flag and the field.
const IRREGULAR: [[&str; 3]; 6] = [
    ["papr-db", "papr", "papr_db"],
    ["max-evm", "max-evm", "max_evm_percent"],
    ["aclr-limit", "aclr-limit", "aclr_limit_db"],
    ["rate", "rate", "rate_hz"],
    ["loop", "loop", "looped"],
    ["burst-idle", "burst-idle", "burst_idle_seconds"],
];

/// The command's flag for a key, without its dashes.
pub fn flag_of(key: &str) -> &str {
    let irregular = IRREGULAR.iter().find(|names| names[0] == key);
    irregular.map_or(key, |names| names[1])
}

/// The key for a flag or a Python keyword.
pub fn key_of(name: &str) -> String {
    let flag = name.replace('_', "-");
    let irregular = IRREGULAR.iter().find(|names| names[1] == flag);
    irregular.map_or(flag, |names| names[0].into())
}

impl Host {
    /// Spells an option, given as `key` or `key=value`.
    pub(crate) fn spell(self, option: &str) -> String {
        let (key, value) = option.split_once('=').unwrap_or((option, ""));
        let irregular = IRREGULAR.iter().find(|names| names[0] == key);
        let is_word = value.parse::<f64>().is_err() && value != "true";
        let literal = if is_word {
            format!("\"{value}\"")
        } else {
            value.into()
        };
        let name = match self {
            Self::Command => format!("--{}", flag_of(key)),
            Self::Python => flag_of(key).replace('-', "_"),
            Self::Flowgraph => key.trim_start_matches("out-").into(),
            Self::Rust => irregular.map_or(key, |names| names[2]).replace('-', "_"),
        };
        match (self, value) {
            (Self::Command, "" | "true") => name,
            (Self::Command, _) => format!("{name} {value}"),
            (_, "") => format!("`{name}`"),
            (Self::Python, "true") => format!("`{name}=True`"),
            (Self::Python, _) => format!("`{name}={literal}`"),
            (Self::Flowgraph, _) => format!("`{name} = {literal}`"),
            (Self::Rust, _) => format!("`{name}: {value}`"),
        }
    }

    /// Spells each option that stands in `text` as `<key>` or `<key=value>`.
    pub(crate) fn word(self, text: &str) -> String {
        let parts = text.split(['<', '>']).enumerate();
        let word = |(i, part): (usize, &str)| match i % 2 {
            0 => part.into(),
            _ => self.spell(part),
        };
        parts.map(word).collect()
    }

    /// Words `notices` for this host, and puts them in a JSON object under `warnings` and `notices`.
    pub fn add_notices(self, object: &mut Value, notices: &[Notice]) {
        let notices: Vec<Notice> = notices.iter().map(|notice| notice.worded(self)).collect();
        object["warnings"] = json!(warnings(&notices));
        object["notices"] = json!(notices);
    }
}

/// Something that the user should know. It prints as a sentence.
///
/// In JSON it has `code`, `message`, `figures`, `remedy`, `options` and `miss`.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Notice {
    /// Its kind, such as `target-missed`. Programs should go by this, since the words may change.
    pub code: &'static str,
    /// What was found.
    pub message: String,
    /// The figures behind it. Their names end in their units.
    pub figures: BTreeMap<&'static str, f64>,
    /// Whether a target or a limit was missed.
    pub is_miss: bool,
    /// What to do, with options as [`Host::word`] takes them. It holds no text from users.
    remedy: Option<String>,
    /// The user asked for this outcome, so it is no warning.
    is_expected: bool,
    host: Host,
}

/// Makes a [`Notice`] from its code and the arguments of `format!`.
macro_rules! notice {
    ($code:expr, $($text:tt)*) => { $crate::notice::Notice::new($code, format!($($text)*)) };
}
pub(crate) use notice;

impl Notice {
    pub(crate) fn new(code: &'static str, message: String) -> Self {
        Self {
            code,
            message,
            figures: BTreeMap::new(),
            is_miss: false,
            remedy: None,
            is_expected: false,
            host: Host::Rust,
        }
    }

    pub(crate) fn advise(mut self, remedy: impl Into<String>) -> Self {
        self.remedy = Some(remedy.into());
        self
    }

    pub(crate) fn figure(mut self, name: &'static str, value: f64) -> Self {
        self.figures.insert(name, value);
        self
    }

    pub(crate) fn miss(mut self) -> Self {
        self.is_miss = true;
        self
    }

    pub(crate) fn expected(mut self) -> Self {
        self.is_expected = true;
        self
    }

    /// The same, led by the file or channel that it is about.
    pub(crate) fn about(mut self, subject: impl Display) -> Self {
        self.message = format!("{subject}: {}", self.message);
        self
    }

    /// The same, with the options of its remedy as `host` spells them.
    pub fn worded(&self, host: Host) -> Self {
        Self {
            host,
            ..self.clone()
        }
    }

    /// What to do about it.
    pub fn remedy(&self) -> Option<String> {
        Some(self.host.word(self.remedy.as_ref()?))
    }

    /// Each key to which the remedy gives a value, and that value.
    pub fn options(&self) -> BTreeMap<&str, &str> {
        let parts = self.remedy.iter().flat_map(|text| text.split(['<', '>']));
        let options = parts.skip(1).step_by(2);
        options
            .filter_map(|option| option.split_once('='))
            .collect()
    }

    /// What lists are sorted by, so that their order does not depend on which stage found what.
    pub(crate) fn rank(&self) -> (bool, &'static str) {
        (!self.is_miss, self.code)
    }

    /// Whether it is worth a warning. One that only tells what the options asked for is not.
    pub fn is_warning(&self) -> bool {
        !self.is_expected
    }
}

impl Display for Notice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.remedy() {
            Some(remedy) => write!(f, "{}; {remedy}", self.message),
            None => f.write_str(&self.message),
        }
    }
}

impl Serialize for Notice {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("code", self.code)?;
        map.serialize_entry("message", &self.message)?;
        map.serialize_entry("figures", &self.figures)?;
        map.serialize_entry("remedy", &self.remedy())?;
        map.serialize_entry("options", &self.options())?;
        map.serialize_entry("miss", &self.is_miss)?;
        map.end()
    }
}

/// The sentences of those that are warnings.
pub fn warnings(notices: &[Notice]) -> Vec<String> {
    let warnings = notices.iter().filter(|notice| notice.is_warning());
    warnings.map(Notice::to_string).collect()
}

#[test]
fn each_host_spells_the_remedy_in_its_own_way_and_leaves_the_message_alone() {
    let notice = notice!("test", "<a>.cf32").advise("<papr-db=7.5>, <over=loudest>, <loop=true>");
    for (host, remedy) in [
        (Host::Command, "--papr 7.5, --over loudest, --loop"),
        (Host::Python, "`papr=7.5`, `over=\"loudest\"`, `loop=True`"),
        (
            Host::Flowgraph,
            "`papr-db = 7.5`, `over = \"loudest\"`, `loop = true`",
        ),
        (
            Host::Rust,
            "`papr_db: 7.5`, `over: loudest`, `looped: true`",
        ),
    ] {
        let sentence = notice.worded(host).to_string();
        assert_eq!(sentence, format!("<a>.cf32; {remedy}"));
    }
    assert_eq!(notice.options()["over"], "loudest");
}
