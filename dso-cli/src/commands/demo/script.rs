//! What the demonstration serves, and what it changes.

pub(super) const ORIGIN: &str = "example.com";

pub(super) const ZONE: &str = "\
$ORIGIN example.com.
$TTL 1h
@          SOA    ns hostmaster 1 2h 15m 2w 1h
           NS     ns
ns         A      127.0.0.1
www        A      192.0.2.1
app        CNAME  blue
blue       A      192.0.2.10
green      A      192.0.2.20
_ipp._tcp  PTR    Hall._ipp._tcp
";

/// The TTL of the zone, which new records get too.
pub(super) const TTL: u32 = 3600;

/// The names that are watched, and their types. Each starts with a record, since an empty set takes 2 s to settle.
pub(super) const QUESTIONS: [(&str, &str); 3] =
    [("www.example.com", "A"), ("app.example.com", "A"), ("_ipp._tcp.example.com", "PTR")];

/// One UPDATE, which changes the answer to exactly one of the questions.
pub(super) struct Scene {
    pub(super) title: &'static str,
    pub(super) delete: Option<&'static str>,
    pub(super) add: Option<&'static str>,
}

pub(super) const SCENES: [Scene; 5] = [
    Scene { title: "A second web server comes up", delete: None, add: Some("www.example.com A 192.0.2.2") },
    Scene { title: "The first one is retired", delete: Some("www.example.com A 192.0.2.1"), add: None },
    Scene {
        title: "The app's alias moves from blue to green",
        delete: Some("app.example.com CNAME"),
        add: Some("app.example.com CNAME green.example.com"),
    },
    Scene {
        title: "A printer is plugged in",
        delete: None,
        add: Some("_ipp._tcp.example.com PTR Büro._ipp._tcp.example.com"),
    },
    Scene {
        title: "Another is switched off",
        delete: Some("_ipp._tcp.example.com PTR Hall._ipp._tcp.example.com"),
        add: None,
    },
];
