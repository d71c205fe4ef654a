!> A quadratic model of f from values alone, in directions that are turned towards its principal
!> axes until the curvature along each stands clear of the noise (after Brent 1973, chapter 7). It
!> sees the valleys and saddles that lie across the coordinates.
module thalweg_principal_axes
    use thalweg_kinds, only: dp, infinity
    use thalweg_lapack, only: dsyev
    use thalweg_neighbourhood, only: neighbourhood
    use thalweg_parabola, only: fit_parabola, level, levels, parabola, resolved
    implicit none
    private

    type, public :: principal_axes
        integer :: count = 0
        !> The directions, as columns, and the parabola along each.
        real(dp), allocatable :: directions(:, :)
        type(parabola), allocatable :: lines(:)
        !> The step to the model's minimum, and the reduction that it promises.
        real(dp), allocatable :: step(:)
        real(dp) :: promise = 0
        !> Whether the curvature is positive and resolved along every axis that is not level.
        logical :: definite = .false.
        real(dp), allocatable, private :: first_steps(:)
        real(dp), allocatable, private :: vectors(:, :), values(:), weights(:), work(:), &
            turned(:, :)
    contains
        procedure, non_overridable :: prepare, add, interpolate, rotate
    end type principal_axes

contains

    !> Make room for k directions in n coordinates.
    subroutine prepare(self, n, k, stat)
        class(principal_axes), intent(out) :: self
        integer, intent(in) :: n, k
        integer, intent(out) :: stat

        allocate (self%directions(n, k), self%turned(n, k), self%step(n), self%vectors(k, k), &
            self%values(k), self%weights(k), self%work(3*k + 1), source=0.0_dp, stat=stat)
        if (stat == 0) allocate (self%first_steps(n), source=infinity, stat=stat)
        if (stat == 0) allocate (self%lines(k), stat=stat)
    end subroutine prepare

    !> Add coordinate j, along which a parabola has been fitted.
    pure subroutine add(self, j, line)
        class(principal_axes), intent(inout) :: self
        integer, intent(in) :: j
        type(parabola), intent(in) :: line

        self%count = self%count + 1
        self%directions(j, self%count) = line%step
        self%first_steps(j) = abs(line%step)
        self%lines(self%count) = line
    end subroutine add

    !> Complete the model by one value for each pair of directions, and find its minimum.
    subroutine interpolate(self, near, wanted)
        class(principal_axes), intent(inout) :: self
        type(neighbourhood), intent(inout) :: near
        type(levels), intent(in) :: wanted
        real(dp) :: slope, least, room(2)
        integer :: i, j, info

        associate (k => self%count, lines => self%lines, h => self%vectors, w => self%weights)
            do j = 1, k
                w(j) = 1
                if (lines(j)%kind /= level) w(j) = 1/sqrt(max(lines(j)%excess, 1.0e-2_dp))
                h(j, j) = lines(j)%second*w(j)**2
                do i = 1, j - 1
                    h(i, j) = 0
                    self%step(:) = self%directions(:, i) + self%directions(:, j)
                    room = near%room(self%step)
                    if (room(1) < 1) cycle
                    call near%evaluate(1.0_dp, self%step)
                    if (near%last%value == infinity) cycle
                    h(i, j) = w(i)*w(j)* &
                        (near%last%value - near%centre%value - lines(i)%change - lines(j)%change)
                end do
            end do
            call dsyev("V", "U", k, h, size(h, 1), self%values, self%work, size(self%work), info)
            least = resolution(wanted, k)
            self%definite = info == 0 .and. &
                count(.not. self%values(:k) > least) <= count(lines(:k)%kind == level) .and. &
                all(self%values(:k) > -least)
            self%step(:) = 0
            self%promise = 0
            do j = 1, merge(k, 0, info == 0)
                self%turned(:, j) = 0
                slope = 0
                do i = 1, k
                    self%turned(:, j) = self%turned(:, j) + (w(i)*h(i, j))*self%directions(:, i)
                    slope = slope + w(i)*h(i, j)*lines(i)%first
                end do
                self%values(j) = max(abs(self%values(j)), least)
                self%step(:) = self%step - (slope/self%values(j))*self%turned(:, j)
                self%promise = self%promise + slope*(slope/self%values(j))/2
            end do
            if (info /= 0) k = 0
        end associate
    end subroutine interpolate

    !> The least curvature that neither noise nor the third derivatives could account for.
    pure real(dp) function resolution(wanted, k)
        type(levels), intent(in) :: wanted
        integer, intent(in) :: k

        resolution = sqrt(real(k, dp))*wanted%noise + &
            wanted%target*min(0.25_dp, 30*sqrt(wanted%target/wanted%variation))
    end function resolution

    !> Take the model's eigenvectors as the directions, and fit a parabola along each. Those along
    !> which f is level for the variables' whole scale are dropped.
    subroutine rotate(self, near, wanted, trials)
        class(principal_axes), intent(inout) :: self
        type(neighbourhood), intent(inout) :: near
        type(levels), intent(in) :: wanted
        integer, intent(in) :: trials
        type(parabola) :: line
        real(dp) :: scale
        integer :: j, k

        scale = sqrt(wanted%variation/wanted%target)
        k = self%count
        self%count = 0
        do j = 1, k
            call fit_parabola(near, self%turned(:, j), sqrt(2*wanted%target/self%values(j)), &
                scale, 30*scale/maxval(abs(self%turned(:, j))/self%first_steps), wanted, trials, &
                line)
            if (line%kind /= resolved) cycle
            self%count = self%count + 1
            self%directions(:, self%count) = line%step*self%turned(:, j)
            self%lines(self%count) = line
        end do
    end subroutine rotate

end module thalweg_principal_axes
