//! Zones, records and requests in few words. A name without a final dot lies under `example.com`.

use dso_core::wire::{Header, Message, Opcode};
use dso_core::{Class, Name, Question, Rcode, Record, Transport, Type};
use dso_zone::{Access, Caller, Catalog, Effect, Rule, Zone, ZoneFile, text};

pub(crate) const NOW: u64 = 1_800_000_000;
pub(crate) const APEX: &str = "$TTL 300\n@ SOA ns hostmaster 1 7200 900 86400 60\n@ NS ns\nns A 192.0.2.53\n";
pub(crate) const NOTHING: [&str; 0] = [];

pub(crate) fn name(text: &str) -> Name {
    let origin = "example.com".parse().unwrap();
    if text == "@" { origin } else { Name::from_text(text.as_bytes(), &origin).unwrap() }
}

/// `NAME TYPE`.
pub(crate) fn question(text: &str) -> Question {
    let (owner, rtype) = text.split_once(' ').unwrap();
    Question::new(name(owner), rtype.parse().unwrap())
}

/// Names in the RDATA are full ones.
pub(crate) fn record(text: &str) -> Record {
    let (owner, rest) = text.split_once(' ').unwrap();
    text::parse_record(&format!("{} {rest}", name(owner)), 300).unwrap()
}

/// Each record as `NAME TTL TYPE DATA`, with the names that a zone file would have.
pub(crate) fn lines<'a>(records: impl IntoIterator<Item = &'a Record>) -> Vec<String> {
    let shorten =
        |line: String| line.replace(".example.com.", "").replace("example.com.", "@").replacen(" IN ", " ", 1);
    records.into_iter().map(|record| shorten(text::Line(record).to_string())).collect()
}

pub(crate) fn zone_at(origin: &str, body: &str) -> Zone {
    ZoneFile::new("test").with_origin(name(origin)).load(|_| Ok(format!("{APEX}{body}").into())).unwrap().zone
}

pub(crate) fn zone(body: &str) -> Zone {
    zone_at("@", body)
}

/// A catalog that anyone may update.
pub(crate) fn serve_all(zones: impl IntoIterator<Item = Zone>) -> Catalog {
    let mut access = Access::default();
    access.update.push(Rule::ANY);
    Catalog::new(zones, access).unwrap()
}

pub(crate) fn serve(body: &str) -> Catalog {
    serve_all([zone(body)])
}

pub(crate) fn local(transport: Transport) -> Caller<'static> {
    Caller::new([127, 0, 0, 1].into(), transport)
}

pub(crate) fn send(catalog: &Catalog, request: &Message, transport: Transport) -> Vec<u8> {
    catalog.answer(&request.encode().unwrap(), &local(transport), NOW).response.unwrap()
}

pub(crate) fn ask(catalog: &Catalog, text: &str) -> Message {
    Message::decode(&send(catalog, &Message::query(7, question(text)), Transport::Tcp)).unwrap()
}

pub(crate) fn answers(catalog: &Catalog, text: &str) -> Vec<String> {
    lines(&ask(catalog, text).answers)
}

/// A step is `+RECORD`, `-RECORD`, `-NAME TYPE` or `-NAME ANY`. A prerequisite is `?NAME TYPE` for what must exist,
/// `!NAME TYPE` for what must not, or `=RECORD`.
pub(crate) fn update_message(steps: &[impl AsRef<str>]) -> Message {
    let mut message = Message::new(Header::new(7, Opcode::UPDATE));
    message.questions.push(question("@ SOA"));
    let bare = |text, class| {
        let Question { name, rtype, .. } = question(text);
        Record::new(name, rtype, 0, Vec::new()).unwrap().with_class(class)
    };
    for step in steps {
        match step.as_ref().split_at(1) {
            ("?", text) => message.answers.push(bare(text, Class::ANY)),
            ("!", text) => message.answers.push(bare(text, Class::NONE)),
            ("=", text) => message.answers.push(record(text).with_ttl(0)),
            ("+", text) => message.authorities.push(record(text)),
            (_, text) if text.split(' ').count() == 2 => message.authorities.push(bare(text, Class::ANY)),
            (_, text) => message.authorities.push(record(text).with_ttl(0).with_class(Class::NONE)),
        }
    }
    message
}

pub(crate) fn submit(catalog: &mut Catalog, request: &Message) -> (Rcode, Effect) {
    let (reply, effect) = catalog.update(&request.encode().unwrap(), &local(Transport::Tcp), NOW);
    (rcode(&reply.response.unwrap()), effect)
}

#[track_caller]
pub(crate) fn update(catalog: &mut Catalog, steps: &[impl AsRef<str>]) -> Effect {
    let (rcode, effect) = submit(catalog, &update_message(steps));
    assert_eq!(rcode, Rcode::NOERROR);
    effect
}

pub(crate) fn rcode(wire: &[u8]) -> Rcode {
    Message::decode(wire).unwrap().header.rcode
}

pub(crate) fn serial(catalog: &Catalog) -> u32 {
    catalog.zones().next().unwrap().serial()
}

pub(crate) fn raw(rtype: Type, data: &[u8]) -> Record {
    Record::new(name("a"), rtype, 300, data.to_vec()).unwrap()
}

/// The same numbers on every run.
pub(crate) struct Dice(pub(crate) u64);

impl Dice {
    pub(crate) fn below(&mut self, bound: usize) -> usize {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (self.0 >> 33) as usize % bound
    }

    pub(crate) fn pick<T: Clone>(&mut self, items: &[T]) -> T {
        items[self.below(items.len())].clone()
    }

    /// `bytes` with a few of them changed, dropped or added. Half of the new ones are from `likely`.
    pub(crate) fn damage(&mut self, bytes: &[u8], likely: &[u8]) -> Vec<u8> {
        let mut bytes = bytes.to_vec();
        for _ in 0..=self.below(3) {
            let at = self.below(bytes.len() + 1);
            let byte = if self.below(2) == 0 { self.pick(likely) } else { self.below(256) as u8 };
            match self.below(7) {
                0 => bytes.truncate(at),
                1 | 2 if at < bytes.len() => _ = bytes.remove(at),
                3..=5 if at < bytes.len() => bytes[at] = byte,
                _ => bytes.insert(at, byte),
            }
        }
        bytes
    }
}
