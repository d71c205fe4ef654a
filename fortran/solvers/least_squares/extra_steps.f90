!> More steps from the Jacobian in hand. Each costs one evaluation, where a new Jacobian costs n
!> and a factorization. They all start from fit%trial, and replace it only by a lower point.
module thalweg_fit_extra_steps
    use thalweg_fit_state, only: fit_state, swap
    use thalweg_kinds, only: dp
    use thalweg_vectors, only: dot, multiply_transposed
    implicit none
    private
    public :: geodesic_acceleration, double_step, broyden_steps

contains

    !> Bend a step that the curvature of the residuals spoilt, as in Transtrum and Sethna (2012).
    !> The trial residuals differ from the model's by half their second derivative along the step,
    !> which is in fit%work. Add the step that cancels that, if it is modest and promises the gain.
    subroutine geodesic_acceleration(fit, length, reduction)
        type(fit_state), intent(inout) :: fit
        real(dp), intent(in) :: length, reduction
        real(dp), parameter :: modest = 0.5_dp
        real(dp) :: promised
        integer :: j
        logical :: lower

        associate (second_difference => fit%spare%r, correction => fit%work)
            second_difference = fit%trial%r - fit%point%r
            do j = 1, size(correction)
                second_difference = second_difference - fit%work(j)*fit%jacobian(:, j)
            end do
            call multiply_transposed(fit%jacobian, second_difference, correction)
            call fit%model%solve_normal(correction)
            if (.not. fit%model%scaled_length(correction) <= modest*length) return
            second_difference = fit%trial%r
            do j = 1, size(correction)
                second_difference = second_difference - correction(j)*fit%jacobian(:, j)
            end do
            promised = dot(size(second_difference), second_difference, second_difference)/2
            fit%spare%x(:) = fit%trial%x - correction
        end associate
        if (promised > min(fit%point%cost, fit%trial%cost) - reduction) return
        call evaluate_spare(fit, lower)
        if (lower) call swap(fit%trial, fit%spare)
    end subroutine geodesic_acceleration

    !> If the residuals grow as a power of the distance, a full step covers half of it or less, and
    !> leaves them parallel, at between 1/4 and 1/e of their length. Then go about as far again
    !> (Schroeder 1870; Kelley and Suresh 1983). False if that does not apply, or does not help.
    logical function double_step(fit) result(doubled)
        type(fit_state), intent(inout) :: fit
        real(dp), parameter :: least_left = 0.05_dp, most_left = 0.15_dp, parallel = 0.998_dp
        ! From afar x**2 - c looks like x**2, and a whole second step would land where J vanishes.
        real(dp), parameter :: nearly_all = 0.98_dp

        associate (point => fit%point, trial => fit%trial)
            doubled = trial%cost > least_left*point%cost .and. trial%cost < most_left*point%cost
            if (doubled) doubled = dot(size(point%r), point%r, trial%r)/2 > &
                parallel*sqrt(point%cost)*sqrt(trial%cost)
            if (.not. doubled) return
            fit%spare%x(:) = trial%x + nearly_all*(trial%x - point%x)
        end associate
        ! A lesser gain belies the power law, and so long a step may then lead astray.
        call evaluate_spare(fit, doubled)
        if (doubled) doubled = fit%spare%cost < most_left*fit%trial%cost
        if (doubled) call swap(fit%trial, fit%spare)
    end function double_step

    !> While the residuals collapse, follow a full step by those of Broyden's method, until the
    !> cost is low `enough`. Together they are no longer than `room`.
    subroutine broyden_steps(fit, room, enough)
        type(fit_state), intent(inout) :: fit
        real(dp), value :: room
        real(dp), intent(in) :: enough
        ! Each step must leave, and the next must promise to leave, this fraction of the cost at
        ! most.
        real(dp), parameter :: collapse = 0.25_dp
        real(dp) :: before, promised
        integer :: k
        logical :: lower, contracting

        before = fit%point%cost
        do k = 1, ubound(fit%chords, 2)
            if (fit%trial%cost > collapse*before .or. fit%trial%cost <= enough) return
            if (k == 1) fit%chords(:, 0) = fit%model%scale*(fit%trial%x - fit%point%x)
            call multiply_transposed(fit%jacobian, fit%trial%r, fit%work)
            fit%chords(:, k) = fit%work
            call fit%model%solve_normal(fit%work)
            promised = dot(size(fit%work), fit%work, fit%chords(:, k))/2
            if (.not. promised > (1 - collapse)*fit%trial%cost) return
            fit%chords(:, k) = -fit%model%scale*fit%work
            call update_step(size(fit%work), k, fit%chords, room, contracting)
            if (.not. contracting) return
            fit%work(:) = fit%chords(:, k)/fit%model%scale
            ! From here the next Jacobian, though only from differences, leads to the last digit.
            if (fit%relative(fit%work) < sqrt(fit%source%precision)/64) return
            fit%spare%x(:) = fit%trial%x + fit%work
            call evaluate_spare(fit, lower)
            if (.not. lower) return
            before = fit%trial%cost
            call swap(fit%trial, fit%spare)
        end do
    end subroutine broyden_steps

    !> Turn step k, which the old Jacobian gave, into Broyden's, by the product form of the update
    !> (Kelley 1995, section 7.3). It must be well short of the last, and fit in the room.
    subroutine update_step(n, k, steps, room, contracting)
        integer, intent(in) :: n, k
        real(dp), intent(inout) :: steps(n, 0:k), room
        logical, intent(out) :: contracting
        ! Slower than this, x is not yet in the region where the method is sure (Deuflhard 2004).
        real(dp), parameter :: first_rate = 0.25_dp, later_rate = 0.5_dp
        real(dp) :: fraction, square, last_square
        integer :: j

        do j = 0, k - 1
            last_square = dot(n, steps(:, j), steps(:, j))
            fraction = dot(n, steps(:, j), steps(:, k))/last_square
            if (j < k - 1) steps(:, k) = steps(:, k) + fraction*steps(:, j + 1)
        end do
        contracting = fraction < 0.5_dp
        if (.not. contracting) return
        steps(:, k) = steps(:, k)*(1/(1 - fraction))
        square = dot(n, steps(:, k), steps(:, k))
        room = room - sqrt(square)
        contracting = square < merge(first_rate, later_rate, k == 1)**2*last_square .and. room >= 0
    end subroutine update_step

    !> Evaluate the spare point.
    subroutine evaluate_spare(fit, lower)
        type(fit_state), intent(inout) :: fit
        logical, intent(out) :: lower

        call fit%eval%residuals(fit%spare%x, fit%spare%r, fit%spare%cost)
        lower = fit%spare%cost < fit%trial%cost
    end subroutine evaluate_spare

end module thalweg_fit_extra_steps
