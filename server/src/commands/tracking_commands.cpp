// CLIENT TRACKING, CACHING and TRACKINGINFO.
#include <algorithm>

#include "server/src/commands/commands.hpp"
#include "server/src/common/words.hpp"

namespace headroom::detail {
namespace {

constexpr std::size_t max_prefixes = 64;
constexpr std::size_t max_prefix_size = 1024;

struct TrackingRequest {
  TrackingMode mode;
  bool broadcasts = false;
  bool opts_in = false;
  bool opts_out = false;

  explicit TrackingRequest(const Call& call) {
    for (std::size_t i = 3; i < call.size(); ++i) {
      if (is_word(call[i], "redirect") && i + 1 < call.size()) {
        if (mode.redirect != 0) throw Refusal("ERR A client can only redirect to a single other client");
        mode.redirect = integer_in(call[++i]);
        if (!call.state.shared().clients.visit(mode.redirect, [](const Client&) {}))
          throw Refusal("ERR The client ID you want redirect to does not exist");
      } else if (is_word(call[i], "prefix") && i + 1 < call.size()) {
        add_prefix(call[++i]);
      } else {
        flag_named(call[i]) = true;
      }
    }
  }

  bool& flag_named(std::string_view word) {
    if (is_word(word, "bcast")) return broadcasts;
    if (is_word(word, "optin")) return opts_in;
    if (is_word(word, "optout")) return opts_out;
    if (!is_word(word, "noloop")) refuse_syntax();
    return mode.no_loop;
  }

  void add_prefix(std::string_view prefix) {
    if (mode.prefixes.size() == max_prefixes || prefix.size() > max_prefix_size)
      throw Refusal("ERR a client has at most 64 prefixes, of 1,024 bytes each");
    mode.prefixes.emplace_back(prefix);
  }
};

[[noreturn]] void refuse_switch(const std::string& what) {
  throw Refusal("ERR You can't switch " + what +
                " before disabling tracking for this client, and then re-enabling it with a different mode.");
}

TrackingMode::Keys choose_keys(const TrackingRequest& request, const std::optional<TrackingMode>& old) {
  using enum TrackingMode::Keys;
  if (!request.broadcasts && !request.mode.prefixes.empty())
    throw Refusal("ERR PREFIX option requires BCAST mode to be enabled");
  if (old && (old->keys == broadcast) != request.broadcasts) refuse_switch("BCAST mode on/off");
  if (request.broadcasts && (request.opts_in || request.opts_out))
    throw Refusal("ERR OPTIN and OPTOUT are not compatible with BCAST");
  if (request.opts_in && request.opts_out) throw Refusal("ERR You can't specify both OPTIN mode and OPTOUT mode");
  if (old && ((request.opts_in && old->keys == not_opted_out) || (request.opts_out && old->keys == opted_in)))
    refuse_switch("OPTIN/OPTOUT mode");
  if (request.broadcasts) return broadcast;
  if (request.opts_in) return opted_in;
  return request.opts_out ? not_opted_out : read;
}

void check_no_overlap(const std::string& prefix, std::span<const std::string> others, std::string_view which) {
  const auto found = std::ranges::find_if(
      others, [&](const std::string& other) { return prefix.starts_with(other) || other.starts_with(prefix); });
  if (found == others.end()) return;
  throw Refusal("ERR Prefix '" + excerpt(prefix) + "' overlaps with " + std::string(which) + " prefix '" +
                excerpt(*found) + "'. Prefixes for a single client must not overlap.");
}

}  // namespace

void client_tracking(const Call& call) {
  TrackingRequest request(call);
  if (is_word(call[2], "off")) {
    call.state.set_tracking(std::nullopt);
    return;
  }
  if (!is_word(call[2], "on")) refuse_syntax();
  const std::optional<TrackingMode>& old = call.state.tracking();
  request.mode.keys = choose_keys(request, old);

  std::vector<std::string>& prefixes = request.mode.prefixes;
  const std::span<const std::string> existing = old ? old->prefixes : std::span<const std::string>();
  for (std::size_t i = 0; i < prefixes.size(); ++i) {
    check_no_overlap(prefixes[i], existing, "an existing");
    check_no_overlap(prefixes[i], std::span(prefixes).subspan(i + 1), "another provided");
  }
  if (request.broadcasts && prefixes.empty()) request.add_prefix("");
  for (const std::string& prefix : existing) {
    if (prefix != prefixes[0]) request.add_prefix(prefix);
  }
  std::ranges::sort(prefixes);
  call.state.set_tracking(std::move(request.mode));
}

void client_caching(const Call& call) {
  using enum TrackingMode::Keys;
  const std::optional<TrackingMode>& mode = call.state.tracking();
  if (!mode)
    throw Refusal(
        "ERR CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or OPTOUT mode enabled");
  const bool caches = is_word(call[2], "yes");
  if (!caches && !is_word(call[2], "no")) refuse_syntax();
  if (caches && mode->keys != opted_in)
    throw Refusal("ERR CLIENT CACHING YES is only valid when tracking is enabled in OPTIN mode.");
  if (!caches && mode->keys != not_opted_out)
    throw Refusal("ERR CLIENT CACHING NO is only valid when tracking is enabled in OPTOUT mode.");
  call.state.except_next_command();
}

void client_tracking_info(const Call& call) {
  using enum TrackingMode::Keys;
  const TrackingMode mode = call.state.tracking().value_or(TrackingMode{.redirect = -1});
  const bool has_exception = call.state.excepts_next_command();
  std::vector<std::string_view> flags{call.state.tracking() ? "on" : "off"};
  for (const auto& [flag, is_set] : {std::pair{"bcast", mode.keys == broadcast},
                                     {"optin", mode.keys == opted_in},
                                     {"caching-yes", mode.keys == opted_in && has_exception},
                                     {"optout", mode.keys == not_opted_out},
                                     {"caching-no", mode.keys == not_opted_out && has_exception},
                                     {"noloop", mode.no_loop},
                                     {"broken_redirect", call.state.client().has_broken_redirect.load()}}) {
    if (is_set) flags.emplace_back(flag);
  }
  call.reply.map(3);
  call.reply.string("flags");
  call.reply.set(flags.size());
  for (const std::string_view flag : flags) call.reply.string(flag);
  call.reply.string("redirect");
  call.reply.integer(mode.redirect);
  call.reply.string("prefixes");
  call.reply.strings(mode.prefixes);
}

}  // namespace headroom::detail
