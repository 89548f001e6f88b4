//! The guide for BIND's operators, word for word but for its ports.

use crate::daemons::{free_address, run_named};
use crate::support::{Served, Site};

#[test]
fn the_guide_leads_from_bind_to_a_subscriber() {
    let ports = ["5301", "8531", "5302", "8532", "5303", "8533"];
    let page = include_str!("../../../docs/bind.md").to_owned();
    // In two steps, since a new port may contain an old one.
    let page = ports.iter().fold(page, |page, port| page.replace(port, &format!("<{port}>")));
    let page =
        ports.iter().fold(page, |page, port| page.replace(&format!("<{port}>"), &free_address().port().to_string()));
    let blocks = |kind| page.split(kind).skip(1).map(|rest| rest.split_once("```").unwrap().0).collect::<Vec<_>>();
    let [keys, certificates, serve, announce, watch, change, second_tier] = blocks("```sh\n")[..] else {
        panic!("the steps have changed")
    };
    let without_time = |line: &str| line.split_once(' ').unwrap().1.to_owned();
    let mut expected = blocks("```text\n")[0].lines().map(without_time);

    let site = Site::new();
    site.run("rm ./*.pem ./*.key key.conf");
    site.run(keys);
    site.run(certificates);
    site.write("named.conf", blocks("```conf\n")[0]);
    let _named = run_named(&site);
    let start = |command: &str, how| {
        let edge = Served::once_ready(site.start(command));
        edge.process.log_with(&format!("{how} example.com"));
        edge
    };
    let edge = start(serve, "transferred");
    site.run(announce);
    let watch = site.start(watch);
    expected.by_ref().take(2).for_each(|line| assert_eq!(without_time(&watch.line()), line));

    drop(edge);
    let _feeder = start(&format!("{} {}", serve.trim_end(), blocks("```flags\n")[0]), "serving");
    let outer = start(second_tier, "transferred");
    let far = site.start(&format!("dso watch www.example.com @{} --pin {}", outer.tls, outer.pin));
    far.line_with("192.0.2.1");
    watch.line_with("live");
    site.run(change);
    expected.for_each(|line| assert_eq!(without_time(&watch.line()), line));
    far.line_with("192.0.2.2");
}
