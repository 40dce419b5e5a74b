# Puts Retoken in front of an app in any language. Start Retoken with RETOKEN_TRUST_PROXY=1, and Traefik with
#   traefik --entrypoints.web.address=127.0.0.1:8080 --providers.file.filename=traefik.yaml
#
# The app reads the user from X-Auth-Subject and X-Auth-Roles, so it must be reachable through Traefik alone.
# With many roles that are not ASCII, a request's headers can reach 28 KiB. Raise the app's limit, which in Node
# is --max-http-header-size.
#
# Traefik cannot add a check's headers to a response. So the app must copy a ReToken header from the request to its
# response, with Cache-Control: no-store, and must send Vary: Authorization with whatever may be cached.
http:
  routers:
    # Some servers read each of these as another path: /x/..;/staff, /x\..\staff, /x%2F..%2Fstaff.
    unclear:
      priority: 50
      rule: 'PathRegexp(`(?i)\\|%5c|^/%2f|(/|%2f)(\.\.?(/|%2f|$)|\.{0,2}(;|%3b))`)'
      middlewares: [refuse]
      service: app

    # Login, refresh and logout. /admin and /metrics stay out of reach.
    retoken:
      priority: 40
      rule: 'PathRegexp(`^/(auth/|oauth/|\.well-known/|retoken\.js$)`)'
      service: retoken

    # Open to all, with no user.
    open:
      priority: 30
      rule: 'Path(`/login.html`)'
      middlewares: [no-user]
      service: app

    # Only for the role "staff": in any letter case, and also as /staff.json or /staff;a=b.
    staff:
      priority: 20
      rule: 'PathRegexp(`(?i)^/staff($|[^\w-])`)'
      middlewares: [staff]
      service: app

    # A cookie and no token. Clients that have no token may send "Bearer null" or "Bearer undefined".
    staff-by-cookie:
      priority: 21
      rule: 'PathRegexp(`(?i)^/staff($|[^\w-])`) && HeaderRegexp(`Cookie`, `.`) && !HeaderRegexp(`Authorization`, `(?i)^(Bearer|DPoP)\s+\S{12}`)'
      middlewares: [staff, no-store]
      service: app

    app-by-cookie:
      priority: 11
      rule: 'HeaderRegexp(`Cookie`, `.`) && !HeaderRegexp(`Authorization`, `(?i)^(Bearer|DPoP)\s+\S{12}`)'
      middlewares: [user, no-store]
      service: app

    app:
      priority: 10
      rule: 'PathPrefix(`/`)'
      middlewares: [user]
      service: app

  middlewares:
    user:
      forwardAuth:
        address: http://127.0.0.1:3000/auth/check?login=/login.html
        preserveLocationHeader: true
        authResponseHeaders: [X-Auth-Subject, X-Auth-Roles, ReToken]

    staff:
      forwardAuth:
        address: http://127.0.0.1:3000/auth/check?login=/login.html&role=staff
        preserveLocationHeader: true
        authResponseHeaders: [X-Auth-Subject, X-Auth-Roles, ReToken]

    # A cache would otherwise give one user's answer to the next. This replaces the app's own headers.
    no-store:
      headers:
        customResponseHeaders:
          Cache-Control: no-store
          CDN-Cache-Control: ''
          Surrogate-Control: ''

    # Removes the client's own, as a check does. Some servers read _ as -.
    no-user:
      headers:
        customRequestHeaders:
          X-Auth-Subject: ''
          X_Auth_Subject: ''
          X-Auth_Subject: ''
          X_Auth-Subject: ''
          X-Auth-Roles: ''
          X_Auth_Roles: ''
          X-Auth_Roles: ''
          X_Auth-Roles: ''
          ReToken: ''

    # No client has this address.
    refuse:
      ipAllowList:
        sourceRange: [255.255.255.255/32]
        rejectStatusCode: 400

  services:
    retoken:
      loadBalancer:
        servers: [{ url: 'http://127.0.0.1:3000' }]
    app:
      loadBalancer:
        servers: [{ url: 'http://127.0.0.1:4000' }]
