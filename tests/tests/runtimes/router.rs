//! Several sources in one server.

use dso_driver::Client;
use dso_driver::prelude::source::{Route, Router, Source};
use dso_driver::prelude::{Cause, Change, ClientConfig, Rcode, Refusal, Transport, Trust, Type, View};
use dso_driver::runtime::Runtime;
use dso_tests::wire::{name, question, rr};

use crate::support::{ONE, TWO, ask, builder, cause, client, issue, manual, next_set, records};

suite! {
    each_name_has_the_source_with_the_longest_zone_and_no_other_reaches_it,
    a_route_keeps_its_own_views_and_its_own_clients,
}

#[test]
fn a_zone_cannot_have_two_sources() {
    let route = |zones: [&str; 2]| Route::new(zones.map(name), records(&[]));
    let error = Router::new([route(["a", "a"]), route(["b", "A"])]).unwrap_err();
    assert_eq!(error.to_string(), "the zone A.example.com. has two sources");
}

async fn each_name_has_the_source_with_the_longest_zone_and_no_other_reaches_it<C: Runtime, S: Runtime>() {
    let (outer, inner) = (records(&[ONE, "x.lab A 192.0.2.66"]), records(&["x.lab A 192.0.2.7"]));
    let routes = [Route::new([name("@")], outer.clone()), Route::new([name("lab")], inner.clone())];
    let server = builder::<S>(Router::new(routes).unwrap()).start().unwrap();
    assert_eq!(ask::<C, S>(&server, "X.LAB A").await.answers, [rr("x.lab A 192.0.2.7")]);
    assert_eq!(ask::<C, S>(&server, "x.test. A").await.header.rcode, Rcode::REFUSED);
    let client = client::<C, S>(&server);
    let [mut www, mut lab, mut stray] = ["www", "x.lab", "x.test."].map(|owner| client.watch(name(owner), Type::A));
    assert_eq!([next_set(&mut www).await, next_set(&mut lab).await], [[ONE], ["x.lab A 192.0.2.7"]]);
    assert_eq!(cause(stray.next().await), Cause::Refused(Rcode::NOTAUTH));

    let intrusion = || Change::new().adding([rr("x.lab A 192.0.2.67")]);
    outer.apply(intrusion().adding([rr(TWO)])).unwrap();
    assert_eq!(next_set(&mut www).await, [ONE, TWO]);
    outer.feed().publish_by_question([(question("x.lab A"), intrusion())]);
    outer.feed().end(&question("x.lab A"), Refusal::Forbidden);
    outer.feed().end_all(Refusal::Unavailable);
    assert_eq!(cause(www.next().await), Cause::Refused(Rcode::SERVFAIL));
    inner.add(rr("x.lab A 192.0.2.8")).unwrap();
    assert_eq!(next_set(&mut lab).await, ["x.lab A 192.0.2.7", "x.lab A 192.0.2.8"]);
}

async fn a_route_keeps_its_own_views_and_its_own_clients<C: Runtime, S: Runtime>() {
    let viewed = manual(|watch| watch.answer([rr(&format!("www A 192.0.2.{}", 1 + watch.view().0))]));
    let private = Route::new([name("lab")], records(&["lab A 192.0.2.7"]))
        .only_for(|caller| caller.transport() == Transport::Tls && !caller.certified_names().is_empty());
    let router = Router::new([private, Route::new([name("@")], viewed.clone())]).unwrap();
    let (authorities, [identity]) = issue(["friend.example.com"]);
    let server = builder::<S>(router).client_authorities(authorities).start().unwrap();
    let trust = Trust::pins([server.pin()]).with_identity(identity);
    let friend = Client::<C>::new(ClientConfig::for_server(server.tls_addresses()[0]), trust).unwrap();
    let stranger = client::<C, S>(&server);

    let [mut theirs, mut others] = [&friend, &stranger].map(|client| client.watch(name("www"), Type::A));
    assert_eq!([next_set(&mut theirs).await, next_set(&mut others).await], [[TWO], [ONE]]);
    for (view, host) in [(1, 4), (0, 3)] {
        viewed.feed().publish_in(View(view), Change::new().adding([rr(&format!("www A 192.0.2.{host}"))]));
    }
    assert_eq!(next_set(&mut theirs).await, [TWO, "www A 192.0.2.4"]);
    assert_eq!(next_set(&mut others).await, [ONE, "www A 192.0.2.3"]);

    assert_eq!(next_set(&mut friend.watch(name("lab"), Type::A)).await, ["lab A 192.0.2.7"]);
    assert_eq!(cause(stranger.watch(name("lab"), Type::A).next().await), Cause::Refused(Rcode::REFUSED));
    assert_eq!(ask::<C, S>(&server, "lab A").await.header.rcode, Rcode::REFUSED);
}
