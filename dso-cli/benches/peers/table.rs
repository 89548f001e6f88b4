//! Figures from several runs, as a Markdown table of medians with ratios and targets.

use std::fmt::{self, Display, Formatter};

/// What is measured, and what the table's first column is compared with.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Row {
    pub(crate) title: &'static str,
    more_is_better: bool,
    against: Against,
    pub(crate) target: Option<f64>,
}

#[derive(Clone, Copy, PartialEq)]
enum Against {
    Nothing,
    Best,
    Column(&'static str),
}

impl Row {
    pub(crate) const fn plain(title: &'static str) -> Self {
        Self { against: Against::Nothing, ..Self::cost(title) }
    }

    pub(crate) const fn cost(title: &'static str) -> Self {
        Self { title, more_is_better: false, against: Against::Best, target: None }
    }

    pub(crate) const fn rate(title: &'static str) -> Self {
        Self { more_is_better: true, ..Self::cost(title) }
    }

    /// Compares with this column, in place of the best of the others.
    pub(crate) const fn against(self, column: &'static str) -> Self {
        Self { against: Against::Column(column), ..self }
    }

    /// The ratio that a cost must not pass, or that a rate must reach.
    pub(crate) const fn target(self, ratio: f64) -> Self {
        Self { target: Some(ratio), ..self }
    }

    /// Turns a ratio of figures into one of costs, since a rate is the inverse of a time.
    pub(crate) fn as_cost(&self, ratio: f64) -> f64 {
        if self.more_is_better { ratio.recip() } else { ratio }
    }
}

pub(crate) struct Table {
    pub(crate) title: String,
    columns: Vec<&'static str>,
    pub(crate) rows: Vec<Row>,
    samples: Vec<(Row, &'static str, f64)>,
    note: Option<String>,
}

impl Table {
    pub(crate) fn new(title: impl Into<String>, columns: &[&'static str]) -> Self {
        Self { title: title.into(), columns: columns.into(), rows: Vec::new(), samples: Vec::new(), note: None }
    }

    pub(crate) fn with_note(self, note: String) -> Self {
        Self { note: Some(note), ..self }
    }

    /// Takes the figure of one run, and shows it on standard error.
    pub(crate) fn add(&mut self, row: Row, column: &'static str, value: f64) {
        eprintln!("  {column}: {}: {}", row.title, figure(value));
        if !self.rows.contains(&row) {
            self.rows.push(row);
        }
        self.samples.push((row, column, value));
    }

    /// The first column over the best of the others that `counts`, and which that is.
    pub(crate) fn ratio(&self, row: &Row, counts: impl Fn(&str) -> bool) -> Option<(f64, &'static str)> {
        let own = self.median(row, self.columns[0])?;
        let others = self.columns[1..].iter().filter(|column| counts(column));
        let ratios = others.filter_map(|&column| Some((own / self.median(row, column)?, column)));
        ratios.max_by(|one, two| row.as_cost(one.0).total_cmp(&row.as_cost(two.0)))
    }

    fn median(&self, row: &Row, column: &str) -> Option<f64> {
        let samples = self.samples.iter().filter(|sample| (&sample.0, sample.1) == (row, column));
        let mut values: Vec<_> = samples.map(|sample| sample.2).collect();
        values.sort_by(f64::total_cmp);
        let upper = values.get(values.len() / 2)?;
        Some(upper.midpoint(values[(values.len() - 1) / 2]))
    }

    /// The cells for the ratio and the target.
    fn verdict(&self, row: &Row) -> [String; 2] {
        let counts = |column: &str| match row.against {
            Against::Nothing => false,
            Against::Best => true,
            Against::Column(named) => named == column,
        };
        let Some((ratio, column)) = self.ratio(row, counts) else { return Default::default() };
        let target = row.target.map(|target| {
            let outcome = if row.as_cost(ratio) <= row.as_cost(target) { "met" } else { "**missed**" };
            format!("{} {target}, {outcome}", if row.more_is_better { '≥' } else { '≤' })
        });
        let whose = if self.columns.len() > 2 { format!(" × {column}") } else { String::new() };
        [figure(ratio) + &whose, target.unwrap_or_default()]
    }
}

impl Display for Table {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let heading = [self.title.as_str()].into_iter().chain(self.columns.iter().copied()).chain(["Ratio", "Target"]);
        let mut lines: Vec<Vec<String>> = vec![heading.map(String::from).collect()];
        for row in &self.rows {
            let figures = self.columns.iter().map(|column| self.median(row, column).map(figure).unwrap_or_default());
            lines.push([row.title.into()].into_iter().chain(figures).chain(self.verdict(row)).collect());
        }
        let used: Vec<_> = (0..lines[0].len()).filter(|&at| lines[1..].iter().any(|it| !it[at].is_empty())).collect();
        for (number, cells) in lines.iter().enumerate() {
            used.iter().try_for_each(|&at| write!(f, "| {} ", cells[at]))?;
            writeln!(f, "|")?;
            if number == 0 {
                writeln!(f, "{}|", "|---".repeat(used.len()))?;
            }
        }
        self.note.iter().try_for_each(|note| writeln!(f, "\n{note}"))
    }
}

/// A whole number as it is, and any other with at least three significant digits.
fn figure(value: f64) -> String {
    if value >= 99.95 || value.fract() == 0.0 {
        return grouped(value.round() as u64);
    }
    format!("{value:.*}", (2.0 - value.log10().floor()) as usize)
}

/// With commas between the thousands.
pub(crate) fn grouped(number: u64) -> String {
    if number < 1000 { number.to_string() } else { format!("{},{:03}", grouped(number / 1000), number % 1000) }
}
