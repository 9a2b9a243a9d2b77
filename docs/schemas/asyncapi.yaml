asyncapi: 3.0.0
info:
  title: compledger
  version: '1'
  description: CloudEvents 1.0 on Kafka.
defaultContentType: application/cloudevents+json
channels:
  policies:
    address: compledger.policies
    messages:
      policy.registered:
        $ref: '#/components/messages/policy.registered'
      deductible.elected:
        $ref: '#/components/messages/deductible.elected'
      deductible.carried_over:
        $ref: '#/components/messages/deductible.carried_over'
      retro.carried_over:
        $ref: '#/components/messages/retro.carried_over'
      history.started:
        $ref: '#/components/messages/history.started'
      em.published:
        $ref: '#/components/messages/em.published'
      arrears.reported:
        $ref: '#/components/messages/arrears.reported'
      coverage.lapsed:
        $ref: '#/components/messages/coverage.lapsed'
      policy.cancelled:
        $ref: '#/components/messages/policy.cancelled'
      policy.succeeded:
        $ref: '#/components/messages/policy.succeeded'
      program.enrolled:
        $ref: '#/components/messages/program.enrolled'
      program.left:
        $ref: '#/components/messages/program.left'
      event.retracted:
        $ref: '#/components/messages/event.retracted'
  payroll:
    address: compledger.payroll
    messages:
      payroll.reported:
        $ref: '#/components/messages/payroll.reported'
      event.retracted:
        $ref: '#/components/messages/event.retracted'
  claims:
    address: compledger.claims
    messages:
      claim.reported:
        $ref: '#/components/messages/claim.reported'
      claim.status_changed:
        $ref: '#/components/messages/claim.status_changed'
      claim.valued:
        $ref: '#/components/messages/claim.valued'
      benefit.awarded:
        $ref: '#/components/messages/benefit.awarded'
      event.retracted:
        $ref: '#/components/messages/event.retracted'
  payments:
    address: compledger.payments
    messages:
      payment.made:
        $ref: '#/components/messages/payment.made'
      payment.voided:
        $ref: '#/components/messages/payment.voided'
      recovery.received:
        $ref: '#/components/messages/recovery.received'
      event.retracted:
        $ref: '#/components/messages/event.retracted'
  reserves:
    address: compledger.reserves
    messages:
      reserve.changed:
        $ref: '#/components/messages/reserve.changed'
      event.retracted:
        $ref: '#/components/messages/event.retracted'
  rosters:
    address: compledger.rosters
    messages:
      roster.filed:
        $ref: '#/components/messages/roster.filed'
      roster.member_added:
        $ref: '#/components/messages/roster.member_added'
      roster.member_removed:
        $ref: '#/components/messages/roster.member_removed'
      event.retracted:
        $ref: '#/components/messages/event.retracted'
  remittances:
    address: compledger.remittances
    messages:
      remittance.received:
        $ref: '#/components/messages/remittance.received'
      event.retracted:
        $ref: '#/components/messages/event.retracted'
  invoices:
    address: compledger.invoices
    messages:
      invoice.issued:
        $ref: '#/components/messages/invoice.issued'
  experience:
    address: compledger.experience
    messages:
      em.changed:
        $ref: '#/components/messages/em.changed'
  rejected:
    address: compledger.rejected
    messages:
      message.rejected:
        $ref: '#/components/messages/message.rejected'
operations:
  receive_policies:
    action: receive
    channel:
      $ref: '#/channels/policies'
  receive_payroll:
    action: receive
    channel:
      $ref: '#/channels/payroll'
  receive_claims:
    action: receive
    channel:
      $ref: '#/channels/claims'
  receive_payments:
    action: receive
    channel:
      $ref: '#/channels/payments'
  receive_reserves:
    action: receive
    channel:
      $ref: '#/channels/reserves'
  receive_rosters:
    action: receive
    channel:
      $ref: '#/channels/rosters'
  receive_remittances:
    action: receive
    channel:
      $ref: '#/channels/remittances'
  send_invoices:
    action: send
    channel:
      $ref: '#/channels/invoices'
  send_experience:
    action: send
    channel:
      $ref: '#/channels/experience'
  send_rejected:
    action: send
    channel:
      $ref: '#/channels/rejected'
components:
  messages:
    policy.registered:
      name: policy.registered
      payload:
        $ref: ./policy.registered.json
    deductible.elected:
      name: deductible.elected
      payload:
        $ref: ./deductible.elected.json
    deductible.carried_over:
      name: deductible.carried_over
      payload:
        $ref: ./deductible.carried_over.json
    retro.carried_over:
      name: retro.carried_over
      payload:
        $ref: ./retro.carried_over.json
    history.started:
      name: history.started
      payload:
        $ref: ./history.started.json
    em.published:
      name: em.published
      payload:
        $ref: ./em.published.json
    arrears.reported:
      name: arrears.reported
      payload:
        $ref: ./arrears.reported.json
    coverage.lapsed:
      name: coverage.lapsed
      payload:
        $ref: ./coverage.lapsed.json
    policy.cancelled:
      name: policy.cancelled
      payload:
        $ref: ./policy.cancelled.json
    policy.succeeded:
      name: policy.succeeded
      payload:
        $ref: ./policy.succeeded.json
    program.enrolled:
      name: program.enrolled
      payload:
        $ref: ./program.enrolled.json
    program.left:
      name: program.left
      payload:
        $ref: ./program.left.json
    payroll.reported:
      name: payroll.reported
      payload:
        $ref: ./payroll.reported.json
    claim.reported:
      name: claim.reported
      payload:
        $ref: ./claim.reported.json
    claim.status_changed:
      name: claim.status_changed
      payload:
        $ref: ./claim.status_changed.json
    claim.valued:
      name: claim.valued
      payload:
        $ref: ./claim.valued.json
    benefit.awarded:
      name: benefit.awarded
      payload:
        $ref: ./benefit.awarded.json
    payment.made:
      name: payment.made
      payload:
        $ref: ./payment.made.json
    payment.voided:
      name: payment.voided
      payload:
        $ref: ./payment.voided.json
    recovery.received:
      name: recovery.received
      payload:
        $ref: ./recovery.received.json
    reserve.changed:
      name: reserve.changed
      payload:
        $ref: ./reserve.changed.json
    roster.filed:
      name: roster.filed
      payload:
        $ref: ./roster.filed.json
    roster.member_added:
      name: roster.member_added
      payload:
        $ref: ./roster.member_added.json
    roster.member_removed:
      name: roster.member_removed
      payload:
        $ref: ./roster.member_removed.json
    remittance.received:
      name: remittance.received
      payload:
        $ref: ./remittance.received.json
    event.retracted:
      name: event.retracted
      payload:
        $ref: ./event.retracted.json
    invoice.issued:
      name: invoice.issued
      payload:
        $ref: ./invoice.issued.json
    em.changed:
      name: em.changed
      payload:
        $ref: ./em.changed.json
    message.rejected:
      name: message.rejected
      payload:
        $ref: ./message.rejected.json
