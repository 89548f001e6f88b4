//! Everything at once, at random, over a few names.

use dso_core::{Rcode, Type};
use dso_tests::registrar::{Device, Office, START, steps, zone};

use crate::edit;
use crate::imports::{device, import};

const HOSTS: [&str; 3] = ["a", "b", "c"];
const INSTANCES: [&str; 3] = ["One", "Two", "Three"];
const FILES: [&str; 3] = ["", "a A 192.0.2.1\n", "One._ipp._tcp TXT own\n_ipp._tcp PTR Two._ipp._tcp\n"];

#[test]
fn in_any_order_of_events_the_zone_is_whole_and_nothing_is_left_behind() {
    for seed in 0..60 {
        let mut dice = fastrand::Rng::with_seed(seed);
        let (mut office, mut file) = (Office::with(vec![zone("@", ""), zone("in-addr.arpa.", "")], |_| {}), "");
        let before = office.records();
        for _ in 0..60 {
            let (host, key) = (dice.choice(HOSTS).unwrap(), Device::new(dice.u32(..2)));
            let instances = Vec::from_iter(INSTANCES.into_iter().filter(|_| dice.u8(..3) == 0));
            let (lease, address) = (dice.choice([0, 30, 90]).unwrap(), format!("192.0.2.{}", dice.u8(..2)));
            let request = key.request(&steps(host, &address, &instances), &[lease, lease + 60 * dice.u32(..2)]);
            match dice.u8(..10) {
                0 => import(&mut office, dice.choice(["eth0", "eth1"]).unwrap(), &device(host, &instances)),
                1 => office = office.restarted(),
                2 => office.advance_to(office.now - START + dice.u64(..70)),
                3 => _ = office.update(&[&format!("+{host} TXT leased")], &[40]),
                4 => {
                    let next = dice.choice(FILES).unwrap();
                    edit(&mut office, std::mem::replace(&mut file, next), next).unwrap();
                }
                5 => {
                    office.take(&request);
                    office.registrar.roll_back();
                }
                _ => {
                    let held = office.rrset(&format!("{host} KEY"));
                    let rcode = office.send(&request);
                    assert!(
                        rcode == Rcode::YXDOMAIN || held.iter().all(|it| it.data()[..] == key.key()),
                        "seed {seed}"
                    );
                }
            }
            for srv in office.records().iter().filter(|record| record.rtype() == Type::SRV) {
                let (host, instance) = (srv.as_srv().unwrap().target, srv.name());
                assert_eq!(office.rrset(&format!("{host} A")).len(), 1, "seed {seed}");
                assert_eq!(office.data(&format!("{host} KEY")), office.data(&format!("{instance} KEY")), "seed {seed}");
                assert_eq!(office.data(&format!("{instance} TXT")), "\"rp=q1\"", "seed {seed}");
            }
        }
        edit(&mut office, file, "").unwrap();
        office.now += 1000;
        let office = office.restarted();
        assert_eq!((office.records(), office.registrar.deadline()), (before, None), "seed {seed}");
        assert!(office.pages.iter().flatten().flat_map(|(_, pages)| pages).all(Vec::is_empty), "seed {seed}");
    }
}
