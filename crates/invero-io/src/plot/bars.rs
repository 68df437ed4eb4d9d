//! Bar charts.

use super::axis::{Axis, frame};
use super::{HEIGHT, LEFT, Panel, WIDTH, label, rounded};

/// Named amounts as horizontal bars, along an axis called `unit`. There is room for a dozen.
pub fn bars(title: &str, unit: &str, amounts: &[(&str, f64)]) -> Panel {
    let most = amounts.iter().map(|amount| amount.1).fold(0.0, f64::max);
    let x = Axis::over([0.0, 1.05 * most].into_iter(), false, 0.0, [LEFT, WIDTH - 20.0]);
    let top = 36.0;
    let pitch = (HEIGHT - 86.0) / amounts.len().max(1) as f64;
    let mut svg = String::new();
    for (k, (name, amount)) in amounts.iter().enumerate() {
        let y = top + (k as f64 + 0.5) * pitch;
        let start = x.place(0.0);
        let height = (0.35 * pitch).min(24.0);
        let length = (x.place(*amount) - start).max(0.0);
        svg += &format!(
            r##"<rect x="{start:.1}" y="{y:.1}" width="{length:.1}" height="{height:.1}" fill="#0072b2"/>"##
        );
        svg += &label(start + 6.0, y - 4.0, "start", &format!("{name}: {}", rounded(*amount)));
    }
    Panel::new(svg + &frame(title, [unit, ""], &x, &Axis::blank([HEIGHT - 50.0, top]), top))
}
