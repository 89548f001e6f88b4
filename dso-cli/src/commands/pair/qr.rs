//! QR codes for a terminal (draft-ietf-dnssd-pairing-05 section 3).

use std::io::{self, IsTerminal};

use anstyle::{Ansi256Color, Color, Style};
use qrcode::QrCode;
use qrcode::render::unicode::Dense1x2;

use super::When;
use crate::output;
use crate::style::Palette;

/// White on black, from outside the sixteen colours that a theme can change.
const CONTRAST: Style = Ansi256Color(231).on_default().bg_color(Some(Color::Ansi256(Ansi256Color(16))));

pub(super) fn show(when: When, text: &str) {
    let is_wanted = matches!(when, When::Always) || matches!(when, When::Auto) && io::stderr().is_terminal();
    let Some(code) = is_wanted.then(|| QrCode::new(text).ok()).flatten() else { return };
    // The characters are the light modules, which without colour suits a dark terminal.
    let picture = code.render::<Dense1x2>().dark_color(Dense1x2::Light).light_color(Dense1x2::Dark).build();
    let palette = Palette::stderr();
    output::complain(Vec::from_iter(picture.lines().map(|line| palette.paint(CONTRAST, line))).join("\n"));
}
