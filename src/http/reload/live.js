// Added by `flint serve`: reloads the page after a build, and shows the error of a broken one.
(async (shown) => {
  const report = document.createElement("pre");
  report.role = "alert";
  report.popover = "manual";
  report.style.cssText =
    "inset:0;width:auto;height:auto;margin:0;padding:1.5rem;border:0;border-radius:0;overflow:auto;" +
    "background:#15171a;color:#f5c6c2;font:14px/1.5 ui-monospace,monospace";
  for (;;) {
    try {
      if (!document.hidden) {
        const { build, error } = await (await fetch("{path}", { cache: "no-store" })).json();
        if (build !== shown) return location.reload();
        if (error === null) {
          report.remove();
        } else if (!report.isConnected || report.textContent !== error) {
          report.textContent = error;
          document.documentElement.append(report);
          report.showPopover();
        }
      }
    } catch {
      // The server is being restarted.
    }
    await new Promise((resume) => setTimeout(resume, 700));
  }
})("{build}");
