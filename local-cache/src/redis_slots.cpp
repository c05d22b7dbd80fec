#include "local-cache/src/redis_slots.hpp"

#include <algorithm>
#include <array>
#include <map>
#include <optional>
#include <set>

namespace headroom::detail {
namespace {

constexpr std::array<std::uint16_t, 256> crc16_table = [] {
  constexpr unsigned polynomial = 0x1021;
  std::array<std::uint16_t, 256> table{};
  for (unsigned byte = 0; byte < table.size(); ++byte) {
    unsigned crc = byte << 8U;
    for (int bit = 0; bit < 8; ++bit) crc = (crc << 1U) ^ ((crc & 0x8000U) != 0 ? polynomial : 0);
    table[byte] = static_cast<std::uint16_t>(crc);
  }
  return table;
}();

std::optional<std::size_t> number_below(std::size_t limit, const redisReply& reply) noexcept {
  const auto number = static_cast<std::size_t>(reply.integer);
  return reply.type == REDIS_REPLY_INTEGER && number < limit ? std::optional(number) : std::nullopt;
}

/// A node that does not know its own host leaves it out.
std::optional<Address> node_in(const redisReply& node, const Address& sender) {
  if (!is_array(node, 2) || !number_below(65'536, *node.element[1])) return std::nullopt;
  const std::string host(text_of(*node.element[0]));
  return Address::parse((host.empty() ? sender.host : host) + ":" + std::to_string(node.element[1]->integer));
}

}  // namespace

std::size_t slot_of(std::string_view key) noexcept {
  if (const std::size_t open = key.find('{'); open != std::string_view::npos) {
    const std::size_t close = key.find('}', open);
    if (close != std::string_view::npos && close != open + 1) key = key.substr(open + 1, close - open - 1);
  }
  unsigned crc = 0;
  for (const char c : key) crc = (crc << 8U) ^ crc16_table[((crc >> 8U) ^ static_cast<unsigned char>(c)) & 0xffU];
  return crc % slot_count;
}

Result<SlotMap> SlotMap::of_cluster(const redisReply& reply, const Address& sender) {
  const auto nonsense = [&] { return unexpected_reply(sender, "CLUSTER SLOTS", reply); };
  if (!is_array(reply, 0) || reply.elements > slot_count) return nonsense();
  std::map<Address, std::vector<std::pair<std::size_t, std::size_t>>> ranges;
  std::set<Address> replicas;
  for (const redisReply* range : std::span(reply.element, reply.elements)) {
    if (!is_array(*range, 3)) return nonsense();
    const std::optional<std::size_t> first = number_below(slot_count, *range->element[0]);
    const std::optional<std::size_t> last = number_below(slot_count, *range->element[1]);
    const std::optional<Address> primary = node_in(*range->element[2], sender);
    if (!first || !last || *first > *last || !primary) return nonsense();
    ranges[*primary].emplace_back(*first, *last);
    for (const redisReply* node : std::span(range->element, range->elements).subspan(3)) {
      if (const std::optional<Address> replica = node_in(*node, sender)) replicas.insert(*replica);
    }
  }
  if (ranges.empty()) {
    return fail_with_text(Errc::disconnected, "the cluster node at " + sender.text() + " knows of no slots yet");
  }

  SlotMap map{
      .is_cluster = true, .replicas = {replicas.begin(), replicas.end()}, .owners = std::vector(slot_count, unserved)};
  for (const auto& [primary, owned] : ranges) {
    const auto place = static_cast<std::uint16_t>(map.primaries.size());
    map.primaries.push_back(primary);
    for (const auto& [first, last] : owned)
      std::ranges::fill(std::span(map.owners).subspan(first, last - first + 1), place);
  }
  return map;
}

}  // namespace headroom::detail
