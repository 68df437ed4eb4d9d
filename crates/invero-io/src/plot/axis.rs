//! Scales, ticks and the frame around a plot.

use super::{heading, label, segment};

/// A map from data to the page.
#[derive(Clone, Copy)]
pub(super) struct Axis {
    /// The ends, as logarithms on a logarithmic axis.
    range: [f64; 2],
    pub page: [f64; 2],
    is_log: bool,
}

impl Axis {
    /// The axis over those `values` that it can show, widened by the fraction `margin`.
    pub fn over(values: impl Iterator<Item = f64>, is_log: bool, margin: f64, page: [f64; 2]) -> Self {
        let values =
            values.map(|value| if is_log { value.log10() } else { value }).filter(|value| value.is_finite());
        let [low, high] = values
            .fold(None, |range: Option<[f64; 2]>, value| {
                Some(range.map_or([value; 2], |[low, high]| [low.min(value), high.max(value)]))
            })
            .unwrap_or([0.0, 1.0]);
        let pad = if high - low > 1e-12 * high.abs() {
            margin * (high - low)
        } else {
            0.1 * if high == 0.0 || is_log { 1.0 } else { high.abs() }
        };
        Self { range: [low - pad, high + pad], page, is_log }
    }

    /// An axis with no ticks.
    pub fn blank(page: [f64; 2]) -> Self {
        Self { range: [f64::NAN; 2], page, is_log: false }
    }

    /// The logarithmic axis of the numbers whose natural logarithms this one has.
    pub fn exponentiated(self) -> Self {
        Self { range: self.range.map(|end| end / std::f64::consts::LN_10), is_log: true, ..self }
    }

    /// How far along the axis a value is, from 0 to 1.
    pub fn fraction(&self, value: f64) -> f64 {
        (if self.is_log { value.log10() } else { value } - self.range[0]) / (self.range[1] - self.range[0])
    }

    pub fn place(&self, value: f64) -> f64 {
        self.page[0] + self.fraction(value) * (self.page[1] - self.page[0])
    }

    /// Round values on the axis, as their places and labels.
    pub fn ticks(&self) -> Vec<(f64, String)> {
        let [low, high] = self.range;
        if !(high - low).is_normal() {
            return Vec::new();
        }
        if self.is_log && high - low < 2.5 {
            let rounds = (low.floor() as i32..=high as i32)
                .flat_map(|power| [1, 2, 3, 5].map(|digit| format!("{digit}e{power}")));
            let placed = rounds.filter_map(|text| {
                let value: f64 =
                    text.parse().ok().filter(|&value| (0.0..=1.0).contains(&self.fraction(value)))?;
                Some((value, if low >= -3.0 && high < 4.0 { value.to_string() } else { text }))
            });
            let ticks: Vec<_> = placed.map(|(value, text)| (self.place(value), text)).collect();
            if ticks.len() > 1 {
                return ticks;
            }
        }
        // The axis runs to the right, or else upward, where labels can be closer.
        let pitch = if self.page[1] > self.page[0] { 70.0 } else { 50.0 };
        let rough = (high - low) / ((self.page[1] - self.page[0]).abs() / pitch).max(2.0);
        let decade = 10_f64.powf(rough.log10().floor());
        let step = [1.0, 2.0, 5.0, 10.0]
            .map(|factor| factor * decade)
            .into_iter()
            .find(|&step| step >= 0.8 * rough)
            .unwrap_or(rough);
        // One tick would give no scale.
        let has_two = |step: &f64| (high / step).floor() > (low / step).ceil();
        let finer =
            [5.0, 2.0, 1.0, 0.5, 0.2].map(|factor| factor * decade).into_iter().filter(|&finer| finer < step);
        let step = [step].into_iter().chain(finer).find(has_two).unwrap_or(step);
        let step = if self.is_log && high - low > 1.5 { step.max(1.0) } else { step };
        let digits = -step.log10().floor();
        let magnitude = low.abs().max(high.abs()).log10().floor();
        let tick = |k: i64| {
            let at = k as f64 * step;
            let text = match self.is_log {
                true if step >= 1.0 => format!("1e{at}"),
                true => format!("{:.1e}", 10_f64.powf(at)),
                false if k == 0 => "0".to_owned(),
                false if !(-3.0..8.0).contains(&magnitude) => {
                    format!("{at:.*e}", (magnitude + digits).max(0.0) as usize)
                }
                false => format!("{at:.*}", digits.max(0.0) as usize),
            };
            (self.place(if self.is_log { 10_f64.powf(at) } else { at }), text)
        };
        ((low / step - 1e-9).ceil() as i64..=(high / step + 1e-9).floor() as i64).take(50).map(tick).collect()
    }
}

/// The box, ticks, axis names and title of a plot. The title stands above `ceiling`.
pub(super) fn frame(title: &str, names: [&str; 2], x: &Axis, y: &Axis, ceiling: f64) -> String {
    let [left, right] = x.page;
    let [bottom, top] = y.page;
    let width = right - left;
    let height = bottom - top;
    let mut svg = format!(
        r#"<rect x="{left:.1}" y="{top:.1}" width="{width:.1}" height="{height:.1}" fill="none" stroke="black"/>"#
    );
    for (at, text) in x.ticks() {
        svg += &(segment((at, bottom), (at, bottom + 4.0), "black")
            + &label(at, bottom + 17.0, "middle", &text));
    }
    let mut widest = 0;
    for (at, text) in y.ticks() {
        widest = widest.max(text.len());
        svg += &(segment((left - 4.0, at), (left, at), "black") + &label(left - 6.0, at + 4.0, "end", &text));
    }
    let inset = (left - 16.0 - 7.0 * widest as f64).max(12.0);
    let turned = format!(
        r#"<g transform="rotate(-90)">{}</g>"#,
        label(-(top + bottom) / 2.0, inset, "middle", names[1])
    );
    let title =
        heading(((left + right) / 2.0).max(4.0 * title.chars().count() as f64), ceiling - 12.0, title);
    svg + &label((left + right) / 2.0, bottom + 35.0, "middle", names[0]) + &turned + &title
}
