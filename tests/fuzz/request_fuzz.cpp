// However a client's bytes are cut up, they give the same requests and error. Encoded again, each parses to itself.
#include <algorithm>
#include <vector>

#include "base/src/random.hpp"
#include "server/src/resp/request_parser.hpp"
#include "tests/fuzz/fuzz.hpp"

namespace headroom::fuzz {
namespace {

using detail::RequestLimits;
using detail::RequestParser;
using Kind = RequestParser::Parsed::Kind;
using Request = std::vector<std::string>;

struct Outcome {
  std::vector<Request> requests;
  std::string error;
  std::size_t consumed = 0;

  bool operator==(const Outcome&) const = default;
};

/// As a connection does, with `next_size()` more bytes each time that the parser wants more.
Outcome feed(std::string_view bytes, RequestLimits limits, const auto& next_size) {
  RequestParser parser;
  Outcome outcome;
  std::size_t arrived = 0;
  std::size_t promised = 0;  // The least size that the parser has given for the request in hand.
  for (;;) {
    // A copy of the exact size, so that ASan sees a read past its end or from an earlier one.
    const std::vector<char> buffer(bytes.begin() + outcome.consumed, bytes.begin() + arrived);
    const RequestParser::Parsed parsed = parser.parse({buffer.data(), buffer.size()}, limits);
    if (parsed.kind == Kind::malformed) {
      outcome.error = parsed.error;
      return outcome;
    }
    if (parsed.kind == Kind::request) {
      require(parsed.size >= promised && parsed.size <= std::min(buffer.size(), limits.bytes));
      require(parser.arguments().size() <= limits.arguments);
      outcome.requests.emplace_back(parser.arguments().begin(), parser.arguments().end());
      outcome.consumed += parsed.size;
      promised = 0;
      continue;
    }
    require(parsed.size > buffer.size());
    if (arrived == bytes.size()) return outcome;
    promised = std::max(promised, parsed.size);
    arrived = std::min(bytes.size(), arrived + next_size());
    parser.trim();
  }
}

Outcome feed_whole(std::string_view bytes, RequestLimits limits) {
  return feed(bytes, limits, [&] { return bytes.size(); });
}

std::string encoded(const std::vector<Request>& requests) {
  std::string bytes;
  for (const Request& request : requests) {
    bytes += "*" + std::to_string(request.size()) + "\r\n";
    for (const std::string& argument : request) {
      bytes.append("$").append(std::to_string(argument.size())).append("\r\n").append(argument).append("\r\n");
    }
  }
  return bytes;
}

}  // namespace

// The first byte chooses the limits, and the second the cuts.
void check(std::string_view input) {
  if (input.size() < 2) return;
  const std::size_t scale = static_cast<unsigned char>(input[0]);
  const RequestLimits limits{.bytes = 16 + (scale * scale / 16), .arguments = scale};
  detail::Random random(static_cast<unsigned char>(input[1]));
  input.remove_prefix(2);

  const Outcome whole = feed_whole(input, limits);
  require(whole == feed(input, limits, [] { return std::size_t{1}; }), whole.error);
  require(whole == feed(input, limits, [&] { return 1 + (random() % 24); }), whole.error);

  const std::string again = encoded(whole.requests);
  require(feed_whole(again, {.bytes = SIZE_MAX}) == Outcome{whole.requests, "", again.size()}, again);
}

}  // namespace headroom::fuzz
