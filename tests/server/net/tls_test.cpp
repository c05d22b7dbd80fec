// Both ports with a certificate, against clients that have their own TLS.
#include "tests/server/server_fixture.hpp"
#include "tests/support/certificates.hpp"

namespace headroom::test {
namespace {

using testing::HasSubstr;

class Tls : public CacheTest {
 protected:
  Result<Server> start(const std::string& certificate, const std::string& key_file) {
    return Server::start(cache(),
                         {.port = 0, .http_port = 0, .tls_certificate_file = certificate, .tls_key_file = key_file});
  }

  const Certificates certificates;
};

TEST_F(Tls, BothPortsSpeakItAndNothingElse) {
  const Region region = open({.max_memory = 64_MiB}).create_region("r", off_heap_lru).value();
  const Server server = start(certificates.certificate(), certificates.key()).value();
  const std::string cli = "redis-cli -h 127.0.0.1 -p " + std::to_string(server.port());
  const std::string tls_cli = cli + " --tls --cacert " + certificates.authority();
  EXPECT_EQ(output_of("seq 1000000 | " + tls_cli + " -x set large").second, "OK\n");
  EXPECT_EQ(output_of(tls_cli + " get large | head -c -1 | cksum"), output_of("seq 1000000 | cksum"));
  EXPECT_THAT(output_of("seq 20000 | sed 's/.*/SET & &/' | " + tls_cli + " --pipe").second,
              HasSubstr("errors: 0, replies: 20000"));
  EXPECT_NE(output_of(cli + " set plain 1").first, 0);
  EXPECT_EQ(region.size(), 20'001U);

  const auto fetch = [&](const std::string& scheme, const std::string& path) {
    return output_of("SSL_CERT_FILE=" + certificates.authority() +
                     " no_proxy='*' /usr/bin/python3 -c 'import sys, urllib.request as r; "
                     "sys.stdout.buffer.write(r.urlopen(sys.argv[1]).read())' " +
                     scheme + "://127.0.0.1:" + std::to_string(server.http_port().value_or(0)) + path);
  };
  EXPECT_THAT(fetch("https", "/metrics").second, HasSubstr("headroom_region_entries{region=\"r\"} 20001"));
  EXPECT_THAT(fetch("https", "/").second, testing::EndsWith("</html>\n"));
  EXPECT_NE(fetch("http", "/healthz").first, 0);
}

TEST_F(Tls, AFileThatCannotBeUsedIsNamed) {
  open();
  EXPECT_TRUE(fails(start("missing.pem", ""), Errc::invalid_argument, "\"missing.pem\": No such file"));
  EXPECT_TRUE(fails(start(certificates.certificate(), ""), Errc::invalid_argument, "the certificate's key"));
  EXPECT_TRUE(fails(start(certificates.authority(), certificates.key()), Errc::invalid_argument, "mismatch"));
  EXPECT_TRUE(fails(start("", certificates.key()), Errc::invalid_argument, "needs tls_certificate_file"));
}

}  // namespace
}  // namespace headroom::test
