//! UPDATE through a secondary (RFC 2136 section 6).

use dso_zone::{Denial, Update, UpdateError, UpdateRequest};

use super::*;

fn request(key: Option<&Key>) -> UpdateRequest {
    Update::new(name("@")).adding([record("www A 192.0.2.1")]).request(7, key, NOW).unwrap()
}

fn send(site: &mut Site, request: &UpdateRequest) {
    let Handling::Forward(forward) = site.edge.handle(request.wire(), &local(Transport::Udp), NOW) else { panic!() };
    site.secondary.forward(site.now, forward);
    site.settle();
}

fn verdict(site: &mut Site, request: &UpdateRequest) -> Result<(), UpdateError> {
    request.verify(&site.replies.pop().unwrap().response.unwrap(), NOW)
}

#[test]
fn an_update_goes_unchanged_on_a_connection_of_its_own_and_comes_back_by_transfer() {
    let theirs = key("theirs", "hmac-sha256");
    for key in [None, Some(transfer_key()), Some(theirs.clone())] {
        let mut follow = follow("@", 1);
        follow.key = Some(transfer_key());
        let (mut site, request) = (Site::idle([vec![zone("")]]).following(follow), request(key.as_ref()));
        site.primaries[0].set_keys(vec![transfer_key(), theirs.clone()]).unwrap();
        let sent = Message::decode(request.wire()).unwrap();
        site.tamper = Box::new(move |arrived, messages| {
            let unchanged = (&arrived.authorities, &arrived.additionals, &arrived.edns)
                == (&sent.authorities, &sent.additionals, &None);
            assert!(unchanged || arrived.header.opcode != Opcode::UPDATE);
            messages
        });
        send(&mut site, &request);
        assert_eq!((verdict(&mut site, &request), site.asked()), (Ok(()), "0 UPDATE, 0 SOA, 0 IXFR".into()));
        assert_eq!(site.connects.iter().map(|connect| connect.is_for_updates).collect::<Vec<_>>(), [false, true]);
        site.assert_copy_of(0);
    }
}

#[test]
fn only_an_admitted_sender_is_forwarded_and_an_unknown_key_admits_no_one() {
    let mut access = access();
    access.update = vec!["key:xfr".parse().unwrap()];
    let mut edge = Catalog::new([], access).unwrap();
    edge.follow(name("@")).unwrap();
    for key in [None, Some(key("theirs", "hmac-sha256"))] {
        let reply = edge.answer(request(key.as_ref()).wire(), &local(Transport::Tcp), NOW);
        assert_eq!(reply.denial, Some(Denial::UpdateForbidden));
    }
}

#[test]
fn the_next_primary_is_tried_only_if_the_update_never_left() {
    let (mut site, request) = (Site::idle([vec![zone("")], vec![zone("")]]).following(follow("@", 2)), request(None));
    site.down.push(0);
    send(&mut site, &request);
    assert_eq!((verdict(&mut site, &request), serial(&site.primaries[1])), (Ok(()), 2));

    (site.down, site.silent, site.asked) = (Vec::new(), vec![0], Vec::new());
    send(&mut site, &request);
    site.wait(15 * SECOND);
    assert_eq!(
        (verdict(&mut site, &request), site.asked()),
        (Err(UpdateError::Rejected(Rcode::SERVFAIL)), "0 UPDATE".into())
    );
}

#[test]
fn updates_do_not_pile_up_behind_a_silent_primary() {
    let (mut site, request) = (Site::new(""), request(None));
    site.silent.push(0);
    (0..1030).for_each(|_| send(&mut site, &request));
    assert_eq!(site.replies.len(), 6);
    site.wait(15 * SECOND);
    assert_eq!(site.replies.len(), 1030);
}
