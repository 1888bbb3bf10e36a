//! Nothing of one request reaches the next.

use super::server::Server;

/// `/look` reports the machine's state; the other `GET` routes disturb it and end in some way.
fn app() -> String {
    let each = |line: &dyn Fn(usize) -> String| (0..16).map(line).collect::<String>();
    let dirty = each(&|n| format!("mov r{n}, \"secret\"\n"));
    let sum = each(&|n| format!("or r0, r0, r{n}\n"));
    format!(
        r#"
section .data
cell: data 7
section .route
    GET "/return" -> returns
    GET "/halt" -> halts
    GET "/abort" -> aborts
    GET "/fail" -> fails
    GET "/spin" -> spins
    GET "/look" -> look
    GET "/stack" -> stack
    GET "/frame" -> frame
    GET "/depth" -> depth
    GET "/hold" -> hold
section .text
returns:
    lea r0, back
    jmp disturb
halts:
    lea r0, halt
    jmp disturb
aborts:
    lea r0, abort
    jmp disturb
fails:
    lea r0, fail
    jmp disturb
spins:
    lea r0, spin
disturb:
    enter local
    push r0
    push r0
    push r0
    call .nested
.nested:
    call .deeper
.deeper:
    drop
    drop
    mov r1, 0
    store [r1], r0
    mov r1, 4095
    store [r1], r0
    cmp r0, r0
    {dirty}
    ncall http.set_header, r0, r0
    ret
back:
    mov r0, 1000000
    push r0
    ret
halt:
    hlt
abort:
    ncall http.abort
fail:
    inc r0
spin:
    jmp spin

look:
    jle .flags
    jge .flags
    {sum}
    mov r1, cell
    load r1, [r1]
    mov r2, 4095
    load r2, [r2]
    ncallr r3, json.array
    ncallr r3, json.push, r3, r0
    ncallr r3, json.push, r3, r1
    ncallr r3, json.push, r3, r2
    ncall http.json, r3
.flags:
    ret
stack:
    dup2
    hlt
frame:
    leave
    hlt
depth:
    inc r0
    cmp r0, 1024
    jg halt
    call depth
hold:
    mov r0, "a"
.double:
    ncallr r0, string.concat, r0, r0
    inc r1
    cmp r1, 19
    jl .double
    mov r1, 9
    store [r1], r0
"#
    )
}

#[test]
fn every_request_starts_clean_however_the_last_one_ended() {
    // One module and one request at a time, so that they all get the same VM.
    let server = Server::of(&app(), &["--memory", "1MiB"]);
    let mut connection = server.connect();
    let endings =
        [("/return", 200), ("/halt", 200), ("/abort", 200), ("/fail", 500), ("/spin", 500)];
    for (ending, status) in endings {
        let mut after = |probe| {
            connection.get(ending).says(status, "");
            connection.get(probe)
        };
        after("/look").is(200, "[0,7,0]").has("secret", &[]);
        after("/stack").says(500, "");
        after("/frame").says(500, "");
        after("/depth").is(200, "");
        after("/hold").is(200, "");
    }
    let log = server.stop();
    for cause in ["stack underflow", "no frame is open", "\"secret\"", "budget"] {
        assert_eq!(log.matches(cause).count(), endings.len(), "{cause} in {log}");
    }
}

#[test]
fn concurrent_requests_keep_their_own_state_across_threads() {
    let source = r#"
        route GET "/:id" -> slow
        slow:
            mov r0, "id"
            ncallr r0, http.param, r0
            store [r1], r0
        .wait:
            inc r2
            cmp r2, 300000
            jl .wait
            load r3, [r1]
            ncallr r4, http.path
            ncallr r3, string.concat, r3, r4
            ncall http.text, r3"#;
    let server = &Server::of(source, &[]);
    std::thread::scope(|scope| {
        for client in 0..8 {
            scope.spawn(move || {
                for id in client * 10..client * 10 + 10 {
                    server.get(&format!("/{id}")).is(200, &format!("{id}/{id}"));
                }
            });
        }
    });
}
