//! The client against BIND's `named`, which has neither Push nor LLQ.

use crate::daemons::{PRIMARY, free_address, named, nsupdate};
use crate::support::{Site, ZONE};

#[test]
fn discovery_falls_back_to_polling_and_prints_only_the_difference() {
    let site = Site::new();
    site.write("example.com.zone", &format!("{ZONE}pool 0 A 192.0.2.1\npool 0 A 192.0.2.2\n"));
    let address = free_address();
    let _named = named(&site, address, "", "", PRIMARY);
    let nsupdate = |changes: &str| site.run(&nsupdate(&site, "-k key.conf", address, &[changes]));
    let watch = site.start(&format!("dso watch pool.example.com --resolver {address}"));
    let expect = |sign: &str, data: &str| {
        let line = watch.line();
        assert!(line.contains(&format!(" {sign}  pool.example.com. ")) && line.ends_with(data), "{line}");
    };
    assert!(watch.line().ends_with(&format!("live  via poll from {address}")));
    expect("+", "192.0.2.1");
    expect("+", "192.0.2.2");

    // This also gives 192.0.2.2, which stays, another TTL.
    nsupdate("update delete pool.example.com A 192.0.2.1\nupdate add pool.example.com 1 A 192.0.2.3");
    expect("+", "192.0.2.3");
    expect("-", "192.0.2.1");
    nsupdate("update delete pool.example.com A 192.0.2.3");
    expect("-", "192.0.2.3");
}
