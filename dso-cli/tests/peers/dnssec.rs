//! Zones from `dnssec-signzone`, answered as `named` answers them and validated by `delv`.

use std::net::SocketAddr;

use crate::daemons::{PRIMARY, free_address, named, nsupdate};
use crate::support::{Served, Site, ZONE};

const RECORDS: &str = r"
away         CNAME  x.wild
dangling     CNAME  nowhere
down         CNAME  x.safe
leaf.a.empty TXT    x
mail         MX     1 www
MiXed        TXT    x
\000.odd     TXT    x
old          DNAME  wild
open         NS     ns.open
ns.open      A      127.0.0.1
kid.out      NS     ns
safe         NS     ns
safe         DS     1 13 2 0123456789ABCDEF0123456789ABCDEF0123456789ABCDEF0123456789ABCDEF
*.to         CNAME  www
*.twice      CNAME  x.wild
*.wild       A      192.0.2.2
own.wild     TXT    x
a.*.void     TXT    x
";

const NAMES: &str = r"www alias away dangling empty a.empty leaf.a.empty mail mixed odd \000.odd old open ns.open out
    kid.out safe to twice wild *.wild own.wild void 0 older opens zzz";

#[test]
fn a_zone_with_nsec_is_answered_as_named_answers_it() {
    compare("");
}

#[test]
fn a_zone_with_nsec3_is_answered_as_named_answers_it() {
    compare("-3 ABCD -H 3");
}

#[test]
fn a_zone_with_opt_out_is_answered_as_named_answers_it() {
    compare("-3 - -H 0 -A");
}

fn compare(signing: &str) {
    let site = Site::new();
    site.write("plain", &format!("{ZONE}{RECORDS}"));
    site.run(&format!(
        r#"dnssec-keygen -q -a ECDSAP256SHA256 -f KSK example.com
        dnssec-signzone -q -S -z -O full {signing} -o example.com -f example.com.zone plain
        awk '!/^;/ {{ print "trust-anchors {{ example.com. static-key 257 3 13 \"" $7 $8 "\"; }};" }}' K*.key > anchor"#
    ));
    let (theirs, edge) = (free_address(), free_address());
    let zone = format!("{PRIMARY} allow-transfer {{ 127.0.0.1; }}; also-notify {{ 127.0.0.1 port {}; }};", edge.port());
    let named = named(&site, theirs, "", "minimal-responses no-auth; update-check-ksk no;", &zone);
    let questions = questions(&site);
    let ours = site.serve("");
    for flag in ["+dnssec", "+nodnssec"] {
        assert_alike(&site, &questions, [theirs, ours.dns], flag);
    }
    validate(&site, &ours, signing.contains("-A"));

    // Then `named` signs some changes itself, and they come by IXFR.
    let flags = format!("--follow example.com=tcp://{theirs} --in-memory --listen {edge} --listen-tls 127.0.0.1:0");
    let edge = Served::once_ready(site.start(&format!("dso serve {flags}")));
    edge.process.log_with("transferred example.com");
    let watch = site.start(&format!("dso watch x.y.mail.example.com TXT @{} --pin {}", edge.tls, edge.pin));
    let changes = "delete own.wild.example.com\ndelete mixed.example.com\nadd x.y.mail.example.com 300 TXT new";
    site.run(&nsupdate(&site, "-k key.conf", theirs, &[changes]));
    watch.line_with("\"new\"");
    named.log_with(": IXFR started");
    assert_alike(&site, &questions, [theirs, edge.dns], "+dnssec");
    validate(&site, &edge, signing.contains("-A"));
}

/// Several types at and below each name, and an NSEC3 record's owner.
fn questions(site: &Site) -> Vec<String> {
    let hashed = site.run(r#"awk '$4 == "NSEC3" { print $1; exit }' example.com.zone"#);
    let names = NAMES.split_whitespace().map(|name| format!("{name}.example.com"));
    let names = names.chain(["example.com".into()]).chain(hashed.lines().map(String::from));
    let names = names.flat_map(|name| ["", "x.", "!.y."].map(|below| format!("{below}{name}")));
    let types = ["A", "TXT", "MX", "NS", "DS", "CNAME", "DNSKEY", "ANY"];
    names.flat_map(|name| types.map(|rtype| format!("{name} {rtype}\n"))).collect()
}

fn assert_alike(site: &Site, questions: &[String], servers: [SocketAddr; 2], flag: &str) {
    site.write("questions", &questions.concat());
    let [theirs, ours] = servers.map(|server| responses(site, server, flag));
    assert_eq!([theirs.len(), ours.len()], [questions.len(); 2]);
    for ((theirs, ours), question) in theirs.iter().zip(&ours).zip(questions) {
        // We add addresses in more cases. And for a wildcard that is an empty non-terminal, `named` leaves out the
        // NSEC record that shows it to be one, which RFC 4035 section 3.1.3.4 asks for.
        let may_be_more =
            |line: &str| line.starts_with("; additional") || question.contains(".void.") && line.contains(" *.twice.");
        let ours: Vec<_> = ours.iter().filter(|line| theirs.contains(line) || !may_be_more(line)).collect();
        assert_eq!(ours, Vec::from_iter(theirs), "{flag} {question}");
    }
}

/// Each response to the site's questions, as sorted lines: its code, its flags, and each record with its section.
fn responses(site: &Site, server: SocketAddr, flag: &str) -> Vec<Vec<String>> {
    let shown = "+noall +comments +answer +authority +additional";
    let port = server.port();
    let text = site.run(&format!("dig -r @127.0.0.1 -p {port} +tcp +keepopen +norec {flag} {shown} -f questions"));
    let digest = |response: &str| {
        let mut lines = vec![response.split(", id").next().unwrap().to_owned()];
        let mut section = "";
        for line in response.lines().skip(1).filter(|line| !line.is_empty()) {
            match line.strip_prefix(';') {
                Some(comment) if comment.starts_with("; flags") => {
                    lines.extend(comment.split(';').nth(1).map(Into::into))
                }
                Some(comment) => section = comment,
                None => lines.push(format!("{section} {}", line.split_whitespace().collect::<Vec<_>>().join(" "))),
            }
        }
        lines.iter_mut().for_each(|line| line.make_ascii_lowercase());
        lines.sort();
        lines
    };
    text.split("status: ").skip(1).map(digest).collect()
}

fn validate(site: &Site, server: &Served, opt_out: bool) {
    let secure = ["www A", "alias A", "www TXT", "empty A", "safe DS", "open DS", "zzz A", "x.y.empty A", "opens A"];
    // Opt-out leaves it open whether a name that a wildcard stands in for is an unsigned delegation.
    let expanded = ["x.y.wild A", "x.wild TXT", "x.twice A", "x.old A", "x.void A"];
    for question in secure.into_iter().chain(expanded.into_iter().filter(|_| !opt_out)) {
        let (port, question) = (server.dns.port(), question.replace(' ', ".example.com "));
        let verdict = site.run(&format!("delv @127.0.0.1 -p {port} -a anchor +root=example.com {question} 2>&1"));
        assert!(verdict.contains("fully validated") && !verdict.contains("unsigned"), "{question}: {verdict}");
    }
}
