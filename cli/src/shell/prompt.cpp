#include "cli/src/shell/prompt.hpp"

#include <fmt/format.h>
#include <histedit.h>
#include <langinfo.h>
#include <algorithm>
#include <cerrno>
#include <clocale>
#include <cstdlib>
#include <memory>

#if defined(__SANITIZE_ADDRESS__)
#include <sanitizer/lsan_interface.h>
#endif

#include "base/src/utf8.hpp"
#include "cli/src/common/failure.hpp"
#include "cli/src/shell/completion.hpp"
#include "cli/src/shell/process/signal_action.hpp"
#include "cli/src/shell/syntax/command_splitter.hpp"
#include "config/src/setting.hpp"

namespace headroom::cli {
namespace {

constexpr int history_size = 1000;

// NOLINTBEGIN(concurrency-mt-unsafe): the prompt is the only thread.
std::string history_path() {
  const char* home = std::getenv("HOME");
  return home != nullptr && *home != '\0' ? std::string(home) + "/.headroom_history" : "";
}

/// In another locale libedit drops what is not ASCII, such as a pasted dash.
void read_keys_as_utf8() {
  std::setlocale(LC_CTYPE, "");
  if (std::string_view(nl_langinfo(CODESET)) != "UTF-8") std::setlocale(LC_CTYPE, "C.UTF-8");
}
// NOLINTEND(concurrency-mt-unsafe)

/// The commands in the history file, to begin with.
class CommandHistory {
 public:
  CommandHistory() : list_(history_init(), history_end) {
    if (!list_) throw std::bad_alloc();
    apply(H_SETSIZE, history_size);
    apply(H_SETUNIQUE, 1);
    apply(H_LOAD, history_path().c_str());
  }

  History* list() const { return list_.get(); }
  void add(const std::string& command) { apply(H_ENTER, command.c_str()); }
  /// libedit makes the file its owner's alone. If it cannot be written, the history lasts for this session.
  void save() { apply(H_SAVE, history_path().c_str()); }

 private:
  void apply(int operation, auto argument) {
    HistEvent event{};
    history(list_.get(), &event, operation, argument);
  }

  std::unique_ptr<History, decltype(&history_end)> list_;
};

std::string in_columns(const Words& words, std::size_t width) {
  const std::size_t column = std::ranges::max(words, {}, &std::string::size).size() + 2;
  const std::size_t per_line = std::max<std::size_t>(width / column, 1);
  std::string text;
  for (std::size_t i = 0; i < words.size(); ++i) {
    const bool ends_line = (i + 1) % per_line == 0 || i + 1 == words.size();
    text += ends_line ? words[i] + "\n" : fmt::format("{:<{}}", words[i], column);
  }
  return text;
}

class Prompt {
 public:
  explicit Prompt(Shell& shell) : shell_(shell), editor_(el_init("headroom", stdin, stdout, stderr), el_end) {
    if (!editor_) throw Failure("cannot set up the terminal");
    EditLine* editor = editor_.get();
    el_set(editor, EL_CLIENTDATA, this);
    el_set(editor, EL_EDITOR, "emacs");
    el_set(editor, EL_SIGNAL, 1);
    el_set(editor, EL_PROMPT, show_prompt);
    el_set(editor, EL_HIST, history, history_.list());
    add_completion();
    el_set(editor, EL_BIND, "^I", "headroom-complete", nullptr);
    el_set(editor, EL_BIND, "^R", "em-inc-search-prev", nullptr);
    el_set(editor, EL_BIND, "^W", "ed-delete-prev-word", nullptr);
    el_set(editor, EL_BIND, "\\e[3~", "ed-delete-next-char", nullptr);
    el_source(editor, nullptr);
  }

  void run() {
    while (!shell_.wants_exit) {
      const std::optional<std::string> line = read_line();
      if (!line) return;
      try {
        if (const std::optional<Words> words = splitter_.add_line(*line); words && !words->empty()) execute(*words);
      } catch (const UsageError& error) {
        history_.add(splitter_.text());
        shell_.complain(error.what());
      }
    }
  }

 private:
  void add_completion() {
#if defined(__SANITIZE_ADDRESS__)
    const __lsan::ScopedDisabler libedit_never_frees_its_copies_of_these_two_texts;
#endif
    el_set(editor_.get(), EL_ADDFN, "headroom-complete", "Complete a word", on_tab);
  }

  static Prompt& of(EditLine* editor) {
    void* prompt = nullptr;
    el_get(editor, EL_CLIENTDATA, &prompt);
    return *static_cast<Prompt*>(prompt);
  }

  static const char* show_prompt(EditLine* editor) {
    return of(editor).splitter_.is_within_command() ? "        > " : "headroom> ";
  }

  static unsigned char on_tab(EditLine* editor, int /*key*/) {
    try {
      return of(editor).complete_word();
    } catch (const std::exception&) {
      return CC_ERROR;  // The server is gone, which the next command will say.
    }
  }

  unsigned char complete_word() {
    const LineInfo* line = el_line(editor_.get());
    const std::string earlier = splitter_.is_within_command() ? splitter_.text() : "";
    const auto [typed, candidates] = complete(shell_, earlier + std::string(line->buffer, line->cursor));
    if (candidates.empty()) return CC_ERROR;
    std::string common(candidates.front().begin(), std::ranges::mismatch(candidates.front(), candidates.back()).in1);
    while (!detail::is_utf8(common)) common.pop_back();
    if (candidates.size() == 1 && !common.ends_with('=') && !common.ends_with('/')) common += ' ';
    if (common.size() > typed.size()) {
      el_insertstr(editor_.get(), common.substr(typed.size()).c_str());
      return CC_REFRESH;
    }
    shell_.print("\n" + in_columns(candidates, shell_.width()));
    return CC_REDISPLAY;
  }

  /// `nullopt` at the end of the input. Ctrl-C drops the command that is being typed.
  std::optional<std::string> read_line() {
    const SignalAction interrupt(SIGINT, [](int /*signal*/) {});
    int size = 0;
    errno = 0;
    if (const char* text = el_gets(editor_.get(), &size)) {
      const std::string_view line = text;
      return std::string(line.substr(0, line.find_last_not_of("\r\n") + 1));
    }
    const bool is_interrupted = size < 0 && errno == EINTR;
    splitter_ = {};
    shell_.print("\n");
    return is_interrupted ? std::optional("") : std::nullopt;
  }

  void execute(const Words& words) {
    const std::string& text = splitter_.text();
    history_.add(text);
    // What did not parse may hold a password under a misspelt name.
    if (shell_.execute(words) == usage_status || detail::lower_case(text).find("pass") != std::string::npos) return;
    CommandHistory saved;  // Read again, to keep what other prompts have added.
    saved.add(text);
    saved.save();
  }

  Shell& shell_;
  CommandSplitter splitter_;
  CommandHistory history_;
  std::unique_ptr<EditLine, decltype(&el_end)> editor_;
};

}  // namespace

int run_prompt(Shell& shell) {
  read_keys_as_utf8();
  shell.is_session = true;
  shell.say("Begin with start server or connect. Tab completes, and help lists the commands.");
  Prompt(shell).run();
  return EXIT_SUCCESS;
}

}  // namespace headroom::cli
