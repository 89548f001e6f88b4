//! A registrar on a simulated clock, and devices that sign whatever they are told to.
//!
//! A name without a final dot lies under `example.com`, and in RDATA `@` stands for that zone.

use std::collections::BTreeMap;

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{self, EcdsaKeyPair, Ed25519KeyPair, KeyPair};
use dso_core::wire::{Compression, Edns, EdnsOption, Header, Message, Opcode, Writer};
use dso_core::{Change, Class, Name, Question, Rcode, Record, Transport, Type};
use dso_zone::registrar::{Config, Registrar};
use dso_zone::{Access, Caller, Catalog, Denial, Handling, Reply, Zone, ZoneFile, text};

pub use crate::wire::name;

pub const START: u64 = 1_800_000_000;
pub const LEASE: [u32; 2] = [3600, 86_400];
const APEX: &str = "$TTL 300\n@ SOA ns.example.com. h 1 7200 900 86400 60\n@ NS ns.example.com.\n";

/// `NAME [TTL] TYPE DATA`.
pub fn record(line: &str) -> Record {
    let (owner, rest) = line.split_once(' ').unwrap();
    text::parse_record(&format!("{} {}", name(owner), rest.replace('@', "example.com.")), 120).unwrap()
}

pub fn zone(origin: &str, body: &str) -> Zone {
    let server = if origin == "@" { "ns A 192.0.2.53\n" } else { "" };
    let file = format!("{APEX}{server}{body}");
    ZoneFile::new("test").with_origin(name(origin)).load(|_| Ok(file.clone().into())).unwrap().zone
}

/// The steps that describe a host with one address, and its instances of `_ipp._tcp`.
pub fn steps(host: &str, address: &str, instances: &[&str]) -> Vec<String> {
    let rtype = if address.contains(':') { "AAAA" } else { "A" };
    let mut steps = vec![format!("-{host}"), format!("+{host} {rtype} {address}"), format!("+{host} KEY")];
    for instance in instances.iter().map(|label| format!("{label}._ipp._tcp")) {
        steps.extend([
            format!("+_ipp._tcp PTR {instance}.@"),
            format!("-{instance}"),
            format!("+{instance} SRV 0 0 631 {host}.@"),
            format!("+{instance} TXT rp=q1"),
        ]);
    }
    steps
}

pub enum Device {
    Ecdsa(u8, EcdsaKeyPair),
    Ed25519(Ed25519KeyPair),
}

impl Device {
    /// The same number gives the same key.
    pub fn new(number: u32) -> Self {
        Self::Ed25519(Ed25519KeyPair::from_seed_unchecked(&number.to_be_bytes().repeat(8)).unwrap())
    }

    pub fn p256() -> Self {
        Self::Ecdsa(13, EcdsaKeyPair::generate(&signature::ECDSA_P256_SHA256_FIXED_SIGNING).unwrap())
    }

    pub fn p384() -> Self {
        Self::Ecdsa(14, EcdsaKeyPair::generate(&signature::ECDSA_P384_SHA384_FIXED_SIGNING).unwrap())
    }

    /// The RDATA of its KEY record.
    pub fn key(&self) -> Vec<u8> {
        match self {
            Self::Ecdsa(algorithm, pair) => [&[0, 0, 3, *algorithm], &pair.public_key().as_ref()[1..]].concat(),
            Self::Ed25519(pair) => [&[0, 0, 3, 15], pair.public_key().as_ref()].concat(),
        }
    }

    /// A step is `+RECORD`, `+NAME KEY` for this device's key, `-RECORD` or `-NAME`. `lease` has the option's fields.
    pub fn update(&self, steps: &[impl AsRef<str>], lease: &[u32]) -> Message {
        let mut message = Message::new(Header::new(7, Opcode::UPDATE));
        message.questions.push(Question::new(name("@"), Type::SOA));
        message.authorities.extend(steps.iter().map(|step| match step.as_ref().split_at(1) {
            ("+", line) => match line.strip_suffix(" KEY") {
                Some(owner) => Record::new(name(owner), Type::KEY, 120, self.key()).unwrap(),
                None => record(line),
            },
            (_, line) if line.contains(' ') => record(line).with_ttl(0).with_class(Class::NONE),
            (_, owner) => Record::new(name(owner), Type::ANY, 0, Vec::new()).unwrap().with_class(Class::ANY),
        }));
        let (edns, data) = (message.edns.insert(Edns::default()), lease.iter().flat_map(|it| it.to_be_bytes()));
        edns.options.extend((!lease.is_empty()).then(|| EdnsOption { code: 2, data: data.collect() }));
        message
    }

    /// Appends a SIG(0) record with an inception and an expiration.
    pub fn sign_as(&self, mut wire: Vec<u8>, signer: &Name, [inception, expiration]: [u64; 2]) -> Vec<u8> {
        let times = [expiration, inception].map(|time| (time as u32).to_be_bytes()).concat();
        let fields = [&[0, 0, self.key()[3], 0, 0, 0, 0, 0][..], &times, &[0, 0], signer.as_wire()].concat();
        let signed = [&fields[..], &wire].concat();
        let signature = match self {
            Self::Ecdsa(_, pair) => pair.sign(&SystemRandom::new(), &signed).unwrap(),
            Self::Ed25519(pair) => pair.sign(&signed),
        };
        let record = Record::new(Name::root(), Type::SIG, 0, [&fields, signature.as_ref()].concat()).unwrap();
        let mut writer = Writer::new(Compression::Classic);
        writer.record(&record.with_class(Class::ANY));
        wire[Header::SIZE - 1] = wire[Header::SIZE - 1].wrapping_add(1);
        [wire, writer.into_bytes()].concat()
    }

    /// Signs as a device without a clock does, under the first name that gets a key.
    pub fn sign(&self, message: &Message) -> Vec<u8> {
        let key = message.authorities.iter().find(|record| record.rtype() == Type::KEY);
        self.sign_as(message.encode().unwrap(), key.map_or(&name("cam"), Record::name), [0, 0])
    }

    pub fn request(&self, steps: &[impl AsRef<str>], lease: &[u32]) -> Vec<u8> {
        self.sign(&self.update(steps, lease))
    }
}

/// A server that takes registrations in `example.com`, and ordinary updates from loopback.
pub struct Office {
    pub catalog: Catalog,
    pub registrar: Registrar,
    pub now: u64,
    /// Who sends the next requests.
    pub client: Caller<'static>,
    /// What watchers were told, and why the last request was turned down.
    pub pushed: Vec<Change>,
    pub denial: Option<Denial>,
    /// What a storage would have. With `None`, nothing is kept.
    pub pages: Option<BTreeMap<Name, Vec<Vec<u8>>>>,
    config: Config,
}

impl Office {
    pub fn new(body: &str) -> Self {
        Self::with(vec![zone("@", body)], |_| {})
    }

    pub fn with(zones: Vec<Zone>, configure: impl FnOnce(&mut Config)) -> Self {
        let (mut config, mut access) = (Config::default(), Access::default());
        config.zones.push(name("@"));
        configure(&mut config);
        access.update.push("127.0.0.1".parse().unwrap());
        let mut catalog = Catalog::new(zones, access).unwrap();
        catalog.set_registrar(config.clone()).unwrap();
        let (registrar, client) = (Registrar::new(&catalog), Caller::new([127, 0, 0, 1].into(), Transport::Tcp));
        let pages = Some(BTreeMap::new());
        Self { catalog, registrar, now: START, client, pushed: Vec::new(), denial: None, pages, config }
    }

    /// The same server after a restart, with only what was stored.
    pub fn restarted(&self) -> Self {
        let mut office = Self::with(self.catalog.zones().cloned().collect(), |config| *config = self.config.clone());
        (office.now, office.pages) = (self.now, self.pages.clone());
        for (origin, pages) in self.pages.iter().flatten() {
            office.registrar.restore(origin, pages.clone()).unwrap();
        }
        office.commit();
        office
    }

    /// Works a request out, and leaves its change uncommitted.
    pub fn take(&mut self, wire: &[u8]) -> Reply {
        match self.catalog.handle(wire, &self.client, self.now) {
            Handling::Register(registration) => self.registrar.register(&registration, self.now),
            Handling::Update(update) => self.registrar.update(&update, self.now),
            _ => self.catalog.answer(wire, &self.client, self.now),
        }
    }

    pub fn commit(&mut self) {
        self.registrar.handle_timeout(self.now);
        assert!(self.registrar.deadline().is_none_or(|deadline| deadline > self.now));
        for page in self.registrar.pages() {
            let Some(pages) = self.pages.as_mut().map(|all| all.entry(page.origin).or_default()) else { continue };
            if page.number == pages.len() {
                pages.push(Vec::new());
            }
            pages[page.number] = page.data;
        }
        let effects = self.registrar.commit().into_iter().flat_map(|revision| self.catalog.commit(revision));
        self.pushed.extend(effects.map(|effect| effect.change).filter(|change| !change.is_empty()));
    }

    pub fn exchange(&mut self, wire: &[u8]) -> Message {
        let reply = self.take(wire);
        self.commit();
        self.denial = reply.denial;
        Message::decode(&reply.response.unwrap()).unwrap()
    }

    pub fn send(&mut self, wire: &[u8]) -> Rcode {
        self.exchange(wire).header.rcode
    }

    /// Registers what must be accepted.
    #[track_caller]
    pub fn register(&mut self, device: &Device, steps: &[impl AsRef<str>], lease: &[u32]) {
        assert_eq!(self.send(&device.request(steps, lease)), Rcode::NOERROR, "{:?}", self.denial);
    }

    /// An ordinary UPDATE.
    pub fn update(&mut self, steps: &[&str], lease: &[u32]) -> Message {
        self.exchange(&Device::new(0).update(steps, lease).encode().unwrap())
    }

    /// Moves the clock to so many seconds after the start, and stops at each deadline on the way.
    pub fn advance_to(&mut self, seconds: u64) {
        while let Some(deadline) = self.registrar.deadline().filter(|&deadline| deadline <= START + seconds) {
            self.now = self.now.max(deadline);
            self.commit();
        }
        self.now = START + seconds;
    }

    /// The RRset `NAME TYPE`, in whichever zone has it.
    pub fn rrset(&self, asked: &str) -> Vec<Record> {
        let (owner, rtype) = asked.split_once(' ').unwrap();
        self.catalog.zones().flat_map(|zone| zone.rrset(&name(owner), rtype.parse().unwrap())).collect()
    }

    /// The same as the text of its RDATA, with commas between.
    pub fn data(&self, asked: &str) -> String {
        let text = |record: &Record| text::Line(record).to_string().splitn(5, ' ').nth(4).unwrap().to_owned();
        Vec::from_iter(self.rrset(asked).iter().map(text)).join(", ").replace("example.com.", "@")
    }

    /// All records but the SOA records.
    pub fn records(&self) -> Vec<Record> {
        self.catalog.zones().flat_map(|zone| zone.records().skip(1)).collect()
    }

    pub fn serial(&self) -> u32 {
        self.catalog.zone(&name("@")).unwrap().serial()
    }
}

/// The fields of a response's Update Lease option.
pub fn granted(response: &Message) -> Vec<u32> {
    let option = response.edns.as_ref().and_then(|edns| edns.option(2));
    option.iter().flat_map(|data| data.as_chunks().0).copied().map(u32::from_be_bytes).collect()
}
