#include "local-cache/src/redis_address.hpp"

#include <arpa/inet.h>
#include <netdb.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <charconv>
#include <future>
#include <memory>

#include "base/src/errors.hpp"
#include "base/src/threads/thread.hpp"

namespace headroom::detail {
namespace {

using Addresses = Result<std::vector<std::string>>;

Addresses look_up_host(const std::string& host) {
  addrinfo hints{};
  hints.ai_socktype = SOCK_STREAM;
  addrinfo* first = nullptr;
  if (const int error = getaddrinfo(host.c_str(), nullptr, &hints, &first); error != 0) {
    return fail_with_text(Errc::disconnected, "cannot find the host \"" + host + "\": " + gai_strerror(error));
  }
  const std::unique_ptr<addrinfo, void (*)(addrinfo*)> owner(first, freeaddrinfo);
  std::vector<std::string> found;
  for (const addrinfo* next = first; next != nullptr; next = next->ai_next) {
    std::array<char, NI_MAXHOST> text{};
    if (getnameinfo(next->ai_addr, next->ai_addrlen, text.data(), text.size(), nullptr, 0, NI_NUMERICHOST) == 0) {
      found.emplace_back(text.data());
    }
  }
  return found;
}

}  // namespace

std::optional<Address> Address::parse(std::string_view text) {
  Address address;
  if (const std::size_t colon = text.rfind(':'); colon != std::string_view::npos && !text.ends_with(']')) {
    const char* const end = text.data() + text.size();
    const auto [stop, error] = std::from_chars(text.data() + colon + 1, end, address.port);
    if (error != std::errc() || stop != end || address.port == 0) return std::nullopt;
    text = text.substr(0, colon);
  }
  if (text.starts_with('[') && text.ends_with(']')) text = text.substr(1, text.size() - 2);
  const auto is_allowed = [](char c) {
    return c > ' ' && c < 127 && std::string_view("/@[]").find(c) == std::string_view::npos;
  };
  if (text.size() > 255 || !std::ranges::all_of(text, is_allowed)) return std::nullopt;
  address.host = text;
  return address;
}

std::string Address::text() const {
  return (host.find(':') != std::string::npos ? "[" + host + "]" : host) + ":" + std::to_string(port);
}

// getaddrinfo has no timeout, so it runs on a thread that can be left behind.
Addresses resolve(const Address& address, TimePoint deadline) {
  constexpr int max_look_ups = 64;
  static std::atomic<int> look_ups{0};
  if (in6_addr bytes{};
      inet_pton(AF_INET, address.host.c_str(), &bytes) == 1 || inet_pton(AF_INET6, address.host.c_str(), &bytes) == 1) {
    return std::vector{address.host};
  }
  if (look_ups < max_look_ups) {
    const auto answer = std::make_shared<std::promise<Addresses>>();
    std::future<Addresses> awaited = answer->get_future();
    Result<std::thread> thread = start_thread("headroom-dns", [answer, host = address.host] {
      ++look_ups;
      Addresses found = guarded([&] { return look_up_host(host); });
      --look_ups;
      answer->set_value(std::move(found));
    });
    if (!thread) return Failure(thread.error());
    const bool is_answered = awaited.wait_until(deadline) == std::future_status::ready;
    is_answered ? thread->join() : abandon_thread(*thread);
    if (is_answered) return awaited.get();
  }
  return fail_with_text(Errc::timeout, "looking up the host \"" + address.host + "\" takes too long");
}

}  // namespace headroom::detail
