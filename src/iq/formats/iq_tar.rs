//! Rohde & Schwarz `.iq.tar`: a tar archive of an XML file of parameters, the samples, and perhaps a style sheet.
//! Samples are in volts, which are the stored numbers times `ScalingFactor`.

use crate::notice::{Notice, notice};

use roxmltree::{Document, Node};

use crate::dsp::C32;
use crate::error::{About, Result, failed};
use crate::iq::archive::{
    Member, TAR_END, member_stem, members, tar_entry, tar_header, tar_padding,
};
use crate::iq::date;
use crate::iq::encoding::Number;
use crate::iq::format::{Decoder, Destination, Format, Opening};
use crate::iq::input::refuse_pipe;
use crate::iq::packed::Packed;
use crate::metadata::listed;

pub const IQ_TAR: Format = Format {
    keeps_form: |to| to.info.form_at_any_rate::<Form>().is_some(),
    header,
    trailer,
    ..Format::container(&["iq-tar", "iq.tar"], |opening| {
        refuse_pipe(opening.path, ".iq.tar")?;
        open(opening).about(opening.name())
    })
};

/// The most bytes of XML, and of other files that are kept.
const LONGEST: u64 = 8 << 20;
const MOST_NODES: u32 = 1 << 20;
/// The deepest nesting of tags. The parser uses the stack for each level.
const DEEPEST: usize = 64;
/// Elements that describe the stored samples, and are written anew or left out.
const STALE: &[&str] = &[
    "Samples",
    "Clock",
    "Format",
    "DataType",
    "ScalingFactor",
    "NumberOfChannels",
    "DataFilename",
    "PreviewData",
];

struct Form {
    /// The XML less its stale elements, in two parts. The new elements go between them.
    xml: [String; 2],
    /// The style sheet and any other files, as the archive holds them.
    other_files: Vec<u8>,
    too_large: Vec<String>,
}

struct Volts {
    packed: Packed,
    /// Of a number at full scale.
    volts: f32,
}

impl Decoder for Volts {
    fn read(&mut self, out: &mut Vec<C32>, notices: &mut Vec<Notice>) -> Result<()> {
        let start = out.len();
        self.packed.read(out, notices)?;
        out[start..].iter_mut().for_each(|x| *x *= self.volts);
        Ok(())
    }
}

fn parse(xml: &str) -> Result<Document<'_>> {
    let mut depth = 0usize;
    for tag in xml.split('<').skip(1) {
        let tag = tag.split('>').next().unwrap_or_default();
        if tag.starts_with('/') {
            depth = depth.saturating_sub(1);
        } else if !tag.starts_with(['?', '!']) && !tag.ends_with('/') {
            depth += 1;
        }
        if depth > DEEPEST {
            return Err(failed!(
                "its XML is nested over the limit of {DEEPEST} deep"
            ));
        }
    }
    let options = roxmltree::ParsingOptions {
        nodes_limit: MOST_NODES,
        ..Default::default()
    };
    Document::parse_with_options(xml, options)
        .map_err(|error| failed!("its XML is damaged: {error}"))
}

fn text<'a>(root: Node<'a, '_>, name: &str) -> Option<&'a str> {
    Some(
        root.children()
            .find(|node| node.has_tag_name(name))?
            .text()?
            .trim(),
    )
}

fn required<'a>(root: Node<'a, '_>, name: &str) -> Result<&'a str> {
    text(root, name).ok_or_else(|| failed!("its XML has no <{name}>"))
}

/// `default` stands in for a missing element.
fn positive(root: Node, name: &str, default: Option<f64>) -> Result<f64> {
    if let (None, Some(default)) = (text(root, name), default) {
        return Ok(default);
    }
    let value = required(root, name)?
        .parse()
        .ok()
        .filter(|value: &f64| value.is_finite() && *value > 0.0);
    value.ok_or_else(|| failed!("its <{name}> is not a positive number"))
}

fn number(root: Node) -> Result<Number> {
    let format = required(root, "Format")?;
    if format != "complex" {
        return Err(failed!(
            "its samples are {}, and only complex ones are read",
            format.escape_debug()
        ));
    }
    match required(root, "DataType")? {
        "int8" => Ok(Number::I8),
        "int16" => Ok(Number::I16),
        "int32" => Ok(Number::I32),
        "float32" => Ok(Number::F32),
        "float64" => Ok(Number::F64),
        other => Err(failed!(
            "`{}` is not a DataType of .iq.tar",
            other.escape_debug()
        )),
    }
}

/// `others` are the archive's files besides the XML and the samples.
fn form(root: Node, others: &[&Member], opening: &Opening) -> Result<Form> {
    let xml = root.document().input_text();
    let is_one_of_several = opening.choice.channel.is_some() && opening.info.channels() > 1;
    let is_stale = |node: &Node| {
        let is_of_samples = node.parent() == Some(root) && STALE.contains(&node.tag_name().name());
        is_of_samples || is_one_of_several && node.has_tag_name("ChannelNames")
    };
    let mut kept = Vec::new();
    let mut at = 0;
    for range in root.descendants().filter(is_stale).map(|node| node.range()) {
        if range.start >= at {
            kept.push(&xml[at..range.start]);
            at = range.end;
        }
    }
    kept.push(&xml[at..]);
    let before = kept.remove(0);
    kept.retain(|piece| !piece.trim().is_empty());
    let mut form = Form {
        xml: [before.into(), kept.concat()],
        other_files: Vec::new(),
        too_large: Vec::new(),
    };
    for member in others {
        if member.size <= LONGEST.saturating_sub(form.other_files.len() as u64) {
            form.other_files.extend(tar_entry(
                member.file_name(),
                &member.read(LONGEST, "a file in it")?,
            )?);
        } else {
            form.too_large.push(member.name.clone());
        }
    }
    Ok(form)
}

fn open(opening: &mut Opening) -> Result<Box<dyn Decoder>> {
    let members = members(opening.path)?;
    let parameters: Vec<&Member> = members
        .iter()
        .filter(|member| member.has_extension("xml"))
        .collect();
    let [parameters] = parameters[..] else {
        return Err(failed!(
            "an .iq.tar holds one XML file, and this holds {}",
            parameters.len()
        ));
    };
    let xml = crate::text::decode(&parameters.read(LONGEST, "its XML")?)?;
    let document = parse(&xml)?;
    let root = document.root_element();
    let number = number(root)?;
    let data_name = required(root, "DataFilename")?;
    let data = members
        .iter()
        .find(|member| member.file_name() == data_name);
    let data =
        data.ok_or_else(|| failed!("it lacks its data file, `{}`", data_name.escape_debug()))?;
    let channels = positive(root, "NumberOfChannels", Some(1.0))? as u64;
    opening.set_channels(channels)?;
    // RsWaveform names the file so, and writes one channel after the other, against the specification.
    if channels > 1 && data_name.contains(".1ch.") {
        return Err(failed!(
            "its XML tells of {channels} channels and its data file's name of one, so their order is not known; save each by itself"
        ));
    }
    let samples = positive(root, "Samples", None)? as u64;
    let sample_bytes = number.little().sample_bytes() as u64;
    let bytes = samples.saturating_mul(channels * sample_bytes);
    if bytes != data.size {
        return Err(failed!(
            "its XML promises {bytes} bytes of samples, and its data file has {}",
            data.size
        ));
    }
    opening.set_samples(bytes / sample_bytes);
    let volts = (positive(root, "ScalingFactor", Some(1.0))? * number.full_scale()) as f32;
    let info = &mut opening.info;
    info.rate_hz = Some(positive(root, "Clock", None)?);
    let centre = root
        .descendants()
        .find(|node| node.has_tag_name("CenterFrequency"));
    info.centre_hz = centre
        .and_then(|node| node.text()?.trim().parse().ok())
        .filter(|hz: &f64| hz.is_normal());
    let notes = ["Comment", "UserData"].into_iter().filter(|name| {
        let node = root.children().find(|node| node.has_tag_name(*name));
        node.is_some_and(|node| {
            node.descendants().any(|inner| {
                Some(inner) != centre
                    && inner.is_element()
                    && inner.text().is_some_and(|text| !text.trim().is_empty())
            })
        })
    });
    info.note("notes", &notes.map(String::from).collect::<Vec<_>>());
    let others: Vec<&Member> = members
        .iter()
        .filter(|member| ![&parameters.name, &data.name].contains(&&member.name))
        .collect();
    let notable = others.iter().filter(|member| !member.has_extension("xslt"));
    info.note(
        "other files",
        &notable
            .map(|member| member.name.clone())
            .collect::<Vec<_>>(),
    );
    let form = form(root, &others, opening)?;
    opening.info.keep(form);
    let packed = Packed::new(data.open()?, number.little(), Some(bytes));
    Ok(Box::new(Volts { packed, volts }))
}

/// The XML of a new file, in the two parts that go around the description of its samples.
fn new_xml(centre_hz: Option<f64>) -> [String; 2] {
    let before = format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n\
         <RS_IQ_TAR_FileFormat fileFormatVersion=\"1\" xsi:noNamespaceSchemaLocation=\"RsIqTar.xsd\" \
         xmlns:xsi=\"http://www.w3.org/2001/XMLSchema-instance\">\n  \
         <Name>lowcrest</Name>\n  <DateTime>{}</DateTime>\n  ",
        date::now('T')
    );
    let centre = centre_hz.map_or(String::new(), |hz| {
        format!("\n  <UserData><RohdeSchwarz><SpectrumAnalyzer><CenterFrequency unit=\"Hz\">{hz}</CenterFrequency></SpectrumAnalyzer></RohdeSchwarz></UserData>")
    });
    [before, centre + "\n</RS_IQ_TAR_FileFormat>\n"]
}

fn header(to: &Destination, _: Option<u64>) -> Result<Vec<u8>> {
    let rate_hz = to.required_rate_hz("an .iq.tar")?;
    let stem = member_stem(&to.path, ".iq.tar");
    let channels = to.info.channels();
    let data_name = format!("{stem}.complex.{channels}ch.float32");
    let description = [
        format!("<Samples>{}</Samples>", to.samples_per_channel()),
        format!("<Clock unit=\"Hz\">{rate_hz}</Clock>"),
        "<Format>complex</Format>".into(),
        "<DataType>float32</DataType>".into(),
        "<ScalingFactor unit=\"V\">1</ScalingFactor>".into(),
        format!("<NumberOfChannels>{channels}</NumberOfChannels>"),
        format!("<DataFilename>{data_name}</DataFilename>"),
    ];
    let around = to
        .info
        .form_at_any_rate::<Form>()
        .map_or_else(|| new_xml(to.info.centre_hz), |form| form.xml.clone());
    let xml = around.join(&description.join("\n  "));
    Ok([
        tar_entry(&format!("{stem}.xml"), xml.as_bytes())?,
        tar_header(&data_name, 8 * to.samples)?,
    ]
    .concat())
}

fn trailer(to: &mut Destination, _: Option<&mut std::fs::File>) -> Result<Vec<u8>> {
    let form = to.info.form_at_any_rate::<Form>();
    let other_files = form.map_or(&[][..], |form| &form.other_files);
    let bytes = [&tar_padding(8 * to.samples), other_files, &TAR_END].concat();
    if let Some(names) = form
        .map(|form| listed(&form.too_large))
        .filter(|names| !names.is_empty())
    {
        to.warn(notice!(
            "left-out",
            "files past {} MiB in all are left out ({names})",
            LONGEST >> 20
        ));
    }
    Ok(bytes)
}
