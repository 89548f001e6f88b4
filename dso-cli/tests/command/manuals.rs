//! `dso completions` and `dso man`.

use std::io;

use crate::support::Site;

#[test]
fn each_shell_gets_the_subcommands_and_their_flags() {
    let site = Site::new();
    for shell in ["bash", "elvish", "fish", "powershell", "ZSH"] {
        let script = site.run(&format!("dso completions {shell}"));
        assert!(["revoke", "listen-tls"].iter().all(|word| script.contains(word)), "{shell}");
    }
    site.fails("dso completions csh", 2, &["csh"]);
}

#[test]
fn bash_completes_a_flag() {
    let typed = "COMP_WORDS=(dso serve --listen-t); COMP_CWORD=2; _dso dso --listen-t serve; echo ${COMPREPLY[@]}";
    assert_eq!(Site::new().run(&format!("dso completions bash > it; bash -c '. ./it; {typed}'")), "--listen-tls\n");
}

#[test]
fn zsh_gets_the_colons_of_value_names_escaped() {
    let script = Site::new().run("dso completions zsh");
    assert!(script.contains(r"]:ADDR\:PORT:_default"), "{script}");
    assert_eq!(script.lines().find(|line| line.contains("ADDR:PORT:") || line.contains("[:PORT]:")), None);
}

#[test]
fn each_page_that_is_referred_to_is_written() {
    let site = Site::new();
    let main = site.run("dso man");
    assert_eq!(site.run("dso man --dir share/man1; cat share/man1/dso.1"), main);
    let both = (main + &site.run("cat share/man1/dso-pair.1")).replace('\\', "");
    let names = Vec::from_iter(both.lines().filter_map(|line| line.strip_suffix("(1)")));
    assert!(names.contains(&"dso-serve") && names.contains(&"dso-pair-accept"), "{names:?}");
    for name in names {
        let page = site.run(&format!("cat share/man1/{name}.1"));
        assert!(page.contains(&format!(".SH EXAMPLES\n.nf\n{}", name.replace('-', " "))), "{page}");
    }
    site.fails("dso man --dir ca.pem", 1, &["ca.pem", "folder"]);
}

#[test]
fn a_closed_pipe_is_no_failure() {
    let site = Site::new();
    for command in ["dso man", "dso completions bash"] {
        let (reader, writer) = io::pipe().unwrap();
        drop(reader);
        let output = site.shell(command).stdout(writer).output().unwrap();
        assert_eq!((output.status.code(), &*output.stderr), (Some(0), &[][..]), "{command}");
    }
}
