// Reads Twitter's cache traces, whose lines are: time, key, key size, value size, client, operation, time to live.
#pragma once

#include "cli/src/trace/line_reader.hpp"
#include "cli/src/trace/request.hpp"

namespace headroom::cli {

class TwitterReader final : public RequestSource {
 public:
  TwitterReader(LineReader& lines, const NoteSink& note);

  /// nullopt if the line is not one of this layout.
  [[nodiscard]] static std::optional<Request> parse(std::string_view line);
  [[nodiscard]] std::optional<Request> next() override;

 private:
  LineReader& lines_;
};

}  // namespace headroom::cli
