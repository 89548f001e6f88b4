//! A bar for each row that has a target: dso's cost as a share of the best peer's.

use crate::table::Table;

const WIDTH: f64 = 800.0;
const LINE: f64 = 24.0;
/// Where the bars start, and how long the longest may be.
const LEFT: f64 = 330.0;
const SPAN: f64 = 330.0;

/// There is no background. These colours have about the same contrast with a white page as with a black one.
const INK: &str = "#737b85";
const CHEAPER: &str = "#2f81d6";
const DEARER: &str = "#c9661a";

struct Bar {
    title: &'static str,
    cost: f64,
    peer: &'static str,
}

pub(crate) fn draw(tables: &[Table]) -> String {
    let groups: Vec<_> = tables.iter().map(|table| (&table.title, bars(table))).collect();
    let scale = SPAN / groups.iter().flat_map(|(_, bars)| bars).map(|bar| bar.cost).fold(1.0, f64::max);
    let text = |x: f64, y: f64, style: &str, text: &str| format!(r#"<text x="{x:.0}" y="{y:.0}"{style}>{text}</text>"#);
    let (bold, level) = (r#" font-weight="bold""#, LEFT + scale);

    let title = "The cost of dso as a share of the best peer's; shorter is better";
    let mut shapes = vec![format!("<title>{title}</title>"), text(8.0, LINE, r#" font-size="16""#, title)];
    let mut y = 1.25 * LINE;
    for (title, bars) in groups.iter().filter(|(_, bars)| !bars.is_empty()) {
        y += 1.25 * LINE;
        shapes.push(text(8.0, y, bold, title));
        for Bar { title, cost, peer } in bars {
            y += LINE;
            let (top, length, fill) = (y - 13.0, cost * scale, if *cost <= 1.0 { CHEAPER } else { DEARER });
            shapes.push(text(8.0, y, "", title));
            shapes.push(format!(r#"<rect x="{LEFT}" y="{top}" width="{length:.1}" height="16" fill="{fill}"/>"#));
            shapes.push(text(LEFT + SPAN + 10.0, y, "", &format!("{cost:.2} × {peer}")));
        }
    }
    let (top, bottom, height) = (2.5 * LINE, y + LINE / 2.0, y + 1.75 * LINE);
    shapes.push(format!(r#"<path d="M{level:.1} {top}V{bottom}" stroke="{INK}" stroke-dasharray="4 3"/>"#));
    shapes.push(text(level, bottom + 16.0, r#" text-anchor="middle""#, "the best peer"));

    let frame = format!(r#"xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" viewBox="0 0 {WIDTH} {height}""#);
    let font = format!(r#"font-family="Helvetica, Arial, sans-serif" font-size="13" fill="{INK}""#);
    format!("<svg {frame} {font}>\n{}\n</svg>\n", shapes.join("\n"))
}

/// The floor is left out, since it is no server that anyone could run.
fn bars(table: &Table) -> Vec<Bar> {
    let rows = table.rows.iter().filter(|row| row.target.is_some());
    rows.filter_map(|row| {
        let (ratio, peer) = table.ratio(row, |column| column != "floor")?;
        // A share has no unit.
        let title = row.title.rsplit_once(", ").map_or(row.title, |(title, _unit)| title);
        Some(Bar { title, cost: row.as_cost(ratio), peer })
    })
    .collect()
}
