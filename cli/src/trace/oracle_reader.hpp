// Reads libCacheSim's `oracleGeneral` layout. A record is 24 bytes, little-endian:
//
//   | time 4 | object 8 | size 4 | the number of the object's next request, or -1: 8 |
#pragma once

#include "cli/src/trace/byte_input.hpp"
#include "cli/src/trace/request.hpp"

namespace headroom::cli {

class OracleReader final : public RequestSource {
 public:
  OracleReader(ByteInput& input, const NoteSink& note);

  /// The layout has no signature, so this goes by whether the last field of each record is likely.
  [[nodiscard]] static bool is_likely(std::string_view start);
  [[nodiscard]] std::optional<Request> next() override;

 private:
  ByteInput& input_;
  std::string bytes_;
  std::size_t taken_ = 0;
};

}  // namespace headroom::cli
