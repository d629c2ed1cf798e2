//! Line charts, as SVG or PNG. The font is in the binary.

use std::path::Path;
use std::sync::Once;

use plotters::coord::Shift;
use plotters::prelude::*;

use crate::error::{Result, failed, usage};

const SIZE: (u32, u32) = (880, 440);
/// A chart in a page is small, so that its letters can still be read on a phone. Its legend comes below that.
const PAGE_SIZE: (u32, u32) = (440, 330);
const LEGEND_ROW: u32 = 20;
const FONT: &str = "sans-serif";
/// Okabe and Ito's colours, which the colour-blind can tell apart, after a grey for the baseline.
const COLOURS: [RGBColor; 8] = [
    RGBColor(90, 90, 90),
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
];

#[derive(Debug, Clone)]
struct Series {
    name: String,
    points: Vec<(f64, f64)>,
    dashed: bool,
}

/// Lines on one pair of axes, with a legend.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Chart {
    /// The heading.
    pub title: String,
    /// The label of the horizontal axis.
    pub x_label: String,
    /// The label of the vertical axis.
    pub y_label: String,
    log_y: bool,
    series: Vec<Series>,
}

impl Chart {
    /// A chart with no lines yet. With `log_y`, the vertical axis is logarithmic.
    pub fn new(title: &str, x_label: &str, y_label: &str, log_y: bool) -> Self {
        Self {
            title: title.into(),
            x_label: x_label.into(),
            y_label: y_label.into(),
            log_y,
            series: Vec::new(),
        }
    }

    /// Adds a solid line. Points that the axes cannot show are left out.
    pub fn line(&mut self, name: &str, points: impl IntoIterator<Item = (f64, f64)>) {
        self.add(name, points, false);
    }

    /// Adds a dashed line, as for a curve from theory.
    pub fn dashed_line(&mut self, name: &str, points: impl IntoIterator<Item = (f64, f64)>) {
        self.add(name, points, true);
    }

    /// Whether it has no point to show.
    pub(crate) fn is_blank(&self) -> bool {
        self.series.iter().all(|series| series.points.is_empty())
    }

    fn add(&mut self, name: &str, points: impl IntoIterator<Item = (f64, f64)>, dashed: bool) {
        let y = |y: f64| if self.log_y { y.log10() } else { y };
        let points = points
            .into_iter()
            .map(|point| (point.0, y(point.1)))
            .filter(|point| point.0.is_finite() && point.1.is_finite())
            .collect();
        self.series.push(Series {
            name: name.into(),
            points,
            dashed,
        });
    }

    fn range(&self, part: fn(&(f64, f64)) -> f64) -> std::ops::Range<f64> {
        let values = || {
            self.series
                .iter()
                .flat_map(|series| &series.points)
                .map(part)
        };
        let low = values().reduce(f64::min).unwrap_or(0.0);
        let high = values().reduce(f64::max).unwrap_or(0.0);
        // Labels have six places, and a narrower range is only rounding.
        if high - low > 1e-4 {
            low..high
        } else {
            low - 1.0..high + 1.0
        }
    }

    fn draw<B: DrawingBackend>(
        &self,
        area: &DrawingArea<B, Shift>,
    ) -> std::result::Result<(), DrawingAreaErrorKind<B::ErrorType>> {
        let x = self.range(|point| point.0);
        let y = self.range(|point| point.1);
        let y = if self.log_y {
            y.start.floor()..y.end.ceil()
        } else {
            y.start - (y.end - y.start) / 30.0..y.end + (y.end - y.start) / 30.0
        };
        let (width, height) = area.dim_in_pixel();
        let is_small = width < SIZE.0;
        let columns = if is_small { 1 } else { 2 };
        let legend_rows = self.series.len().div_ceil(columns) as u32;
        let (area, legend) =
            area.split_vertically(height.saturating_sub(8 + LEGEND_ROW * legend_rows));
        let mut builder = ChartBuilder::on(&area);
        builder
            .caption(&self.title, (FONT, if is_small { 18 } else { 22 }))
            .margin(10)
            .margin_right(24)
            .x_label_area_size(46)
            .y_label_area_size(66);
        let decades = (y.end - y.start) as usize + 1;
        let mut chart = builder.build_cartesian_2d(x, y)?;
        let number = |value: &f64| format!("{}", (value * 1e6).round() / 1e6 + 0.0);
        let decade = |value: &f64| {
            if value.fract() == 0.0 {
                format!("1e{}", value + 0.0)
            } else {
                String::new()
            }
        };
        let mut mesh = chart.configure_mesh();
        mesh.x_desc(&self.x_label)
            .y_desc(&self.y_label)
            .label_style((FONT, 16))
            .axis_desc_style((FONT, 17));
        mesh.max_light_lines(0)
            .bold_line_style(RGBColor(225, 225, 225))
            .x_label_formatter(&number)
            .y_label_formatter(&number);
        if is_small {
            mesh.x_labels(6).y_labels(8);
        }
        if self.log_y {
            mesh.y_labels(decades).y_label_formatter(&decade);
        }
        mesh.draw()?;
        // The first line is the baseline, and is drawn last so that no other hides it.
        for (i, series) in self.series.iter().enumerate().rev() {
            let style = COLOURS[i % COLOURS.len()].stroke_width(2);
            let points = series.points.iter().copied();
            let x = 76 + (i % columns) as i32 * 400;
            let y = 10 + (i / columns) as i32 * LEGEND_ROW as i32;
            if series.dashed || i >= COLOURS.len() {
                chart.draw_series(DashedLineSeries::new(points, 6, 5, style))?;
                for start in [x, x + 15] {
                    legend.draw(&PathElement::new([(start, y), (start + 9, y)], style))?;
                }
            } else {
                chart.draw_series(LineSeries::new(points, style))?;
                legend.draw(&PathElement::new([(x, y), (x + 24, y)], style))?;
            }
            legend.draw(&Text::new(
                series.name.as_str(),
                (x + 30, y - 7),
                (FONT, 16),
            ))?;
        }
        Ok(())
    }
}

fn draw_all<B: DrawingBackend>(backend: B, charts: &[Chart]) -> Result<()> {
    if charts.is_empty() {
        return Err(usage!("there is no chart to draw"));
    }
    static FONT_LOADED: Once = Once::new();
    FONT_LOADED.call_once(|| {
        drop(plotters::style::register_font(
            FONT,
            FontStyle::Normal,
            epaint_default_fonts::UBUNTU_LIGHT,
        ))
    });
    let root = backend.into_drawing_area();
    let drawn = root.fill(&WHITE).and_then(|()| {
        root.split_evenly((charts.len(), 1))
            .iter()
            .zip(charts)
            .try_for_each(|(area, chart)| chart.draw(area))
    });
    drawn
        .and_then(|()| root.present())
        .map_err(|error| failed!("drawing the plot: {error}"))
}

/// The charts, one under another, as an SVG picture.
pub fn svg(charts: &[Chart]) -> Result<String> {
    let mut text = String::new();
    draw_all(
        SVGBackend::with_string(&mut text, (SIZE.0, SIZE.1 * charts.len() as u32)),
        charts,
    )?;
    Ok(text)
}

/// A chart for an HTML page.
pub(crate) fn small_svg(chart: &Chart) -> Result<String> {
    let mut text = String::new();
    let size = (
        PAGE_SIZE.0,
        PAGE_SIZE.1 + LEGEND_ROW * chart.series.len() as u32,
    );
    draw_all(
        SVGBackend::with_string(&mut text, size),
        std::slice::from_ref(chart),
    )?;
    Ok(text)
}

/// The charts, one under another, as a PNG picture.
pub fn png(charts: &[Chart]) -> Result<Vec<u8>> {
    let width = SIZE.0;
    let height = SIZE.1 * charts.len() as u32;
    let (mut pixels, mut bytes) = (vec![0; (width * height * 3) as usize], Vec::new());
    draw_all(
        BitMapBackend::with_buffer(&mut pixels, (width, height)),
        charts,
    )?;
    let mut encoder = png::Encoder::new(&mut bytes, width, height);
    encoder.set_color(png::ColorType::Rgb);
    encoder
        .write_header()
        .and_then(|mut writer| writer.write_image_data(&pixels))
        .map_err(|error| failed!("encoding the plot: {error}"))?;
    Ok(bytes)
}

pub(crate) type Render = fn(&[Chart]) -> Result<Vec<u8>>;

/// What draws the kind of picture that `path` names.
pub(crate) fn renderer(path: &Path) -> Result<Render> {
    match path
        .extension()
        .map(|extension| extension.to_string_lossy().to_lowercase())
        .as_deref()
    {
        Some("png") => Ok(png),
        Some("svg") => Ok(|charts| svg(charts).map(String::into_bytes)),
        _ => Err(usage!(
            "{}: a plot's name ends in .png or .svg",
            path.display()
        )),
    }
}
