// Which answer the page shows. Each change of the controls is a question with the next number, and only an answer to
// the latest is shown as current. So a late reply, or none, can never leave an old figure marked as final.
(() => {
  const page = Math.random().toString(36).slice(2);
  const state = { number: 0 };
  const set = (id, properties) => window.dash_clientside.set_props(id, properties);
  const nothing = () => window.dash_clientside.no_update;
  const EARLIER = "The results are of earlier settings.";
  const UNREFINED = "The full answer failed, so do not quote the first.";
  const LOST = "This page has lost its server. Start `tbcalib explore` again, and open the new address.";
  const FAILED = "The server could not answer. Its terminal says why.";

  function stale(text) {
    set("results", { className: "stale" });
    set("status", { children: text });
  }

  function showFaults(keys, faults) {
    const written = JSON.stringify(faults);
    if (written === state.faults) return;
    state.faults = written;
    for (const key of keys) set({ kind: "fault", key }, { children: faults[key] || "" });
    set("problem", { children: faults[""] || "" });
  }

  // Gives the reply, or what went wrong. Another server on the same port has another token, so it refuses.
  async function request(question, stage) {
    const options = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(question) };
    try {
      const response = await fetch(`answers/${stage}`, options);
      if (response.status === 200) return await response.json();
      return { failure: response.status === 403 ? LOST : FAILED };
    } catch {
      return { failure: LOST };
    }
  }

  async function answer(question) {
    for (const stage of ["rough", "final"]) {
      const { faults, view, failure } = await request(question, stage);
      if (question.number !== state.number) return;
      if (failure) return stale(`${failure} ${stage === "final" ? UNREFINED : EARLIER}`);
      showFaults(Object.keys(question.values), faults);
      if (!view) return stale(stage === "final" ? UNREFINED : `Mend the marked control. ${EARLIER}`);
      for (const [id, children] of Object.entries(view)) set(id, { children });
      set("results", { className: stage });
    }
  }

  window.dash_clientside = window.dash_clientside || {};
  window.dash_clientside.answers = {
    // The box holds the value. The slider only shows it, as nearly as it can.
    follow(typed, slid) {
      const moved = window.dash_clientside.callback_context.triggered_id.kind === "slider";
      return moved ? [slid, nothing()] : [nothing(), typeof typed === "number" ? typed : nothing()];
    },

    ask(_, compared, kept) {
      const controls = window.dash_clientside.callback_context.inputs_list[0];
      const values = Object.fromEntries(controls.map((control) => [control.id.key, control.value ?? null]));
      const asked = JSON.stringify([values, compared]);
      if (asked === state.asked) return;
      Object.assign(state, { asked, number: state.number + 1 });
      answer({ page, number: state.number, values, compared: compared.map((name) => kept[name]) });
      stale("Working\u2026");
    },

    rename: (name) => set({ kind: "control", key: "name" }, { value: name }),

    // Dash would wait for ever for a scenario to be added, if the server had gone.
    async listen() {
      const working = () => document.getElementById("add").disabled;
      if (!working()) return;
      const answered = await fetch("assets/explore.css", { method: "HEAD", cache: "no-store" }).then(
        (response) => response.ok,
        () => false,
      );
      if (answered || !working()) return;
      set("add", { disabled: false, children: "Add to the run" });
      set("done", { children: LOST });
    },
  };
})();
